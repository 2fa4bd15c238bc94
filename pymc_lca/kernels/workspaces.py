"""Working memory that lasts for one call, so that a kernel keeps nothing between calls."""

import numpy as np

from pymc_lca.kernels.records import CACHE_LINE, LENGTH, ConstantWords, Words
from pymc_lca.kernels.routines import routine


@routine(allocates=True, cold=True)
def workspace(header: ConstantWords) -> Words:
    """The words of a record with this `Record.header`; its arrays hold anything."""
    block = np.empty(header[LENGTH] + CACHE_LINE, np.int64)
    words = block[-(np.int64(block.ctypes.data) // 8) % CACHE_LINE :]
    for place in range(len(header)):
        words[place] = header[place]
    return words
