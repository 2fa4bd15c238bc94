"""Running the chains: sampling, resuming, stopping and interrupts."""

from pymc_lca.sampling.resuming import resume
from pymc_lca.sampling.running import sample

__all__ = ["resume", "sample"]
