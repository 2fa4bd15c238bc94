"""Random numbers from a generator whose whole state is one word in an array.

NumPy's generator cannot be a value in a compiled graph without Python: Numba unpacks it through
``ctypes``, which an interrupt can crash, and PyTensor copies it in object mode. A call into it also
costs as much as the rest of a person's update. So every draw seeds a SplitMix64 stream (Steele, Lea
& Flood 2014) from the chain's generator.
"""

import math
from typing import Annotated

import numpy as np
from numba import types

from pymc_lca.kernels.jit import inline
from pymc_lca.kernels.routines import routine

Stream = Annotated[np.ndarray, types.uint64[::1]]

# Above this mean, a binomial is cheaper to cut down than to search.
_LONGEST_SEARCH = 25.0


def seed_stream(rng: np.random.Generator) -> Stream:
    return rng.bit_generator.random_raw(1)


@inline
def uniform(stream: Stream) -> float:
    """The next number, strictly between 0 and 1."""
    stream[0] += np.uint64(0x9E3779B97F4A7C15)
    bits = stream[0]
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    bits = bits ^ (bits >> np.uint64(31))
    return float(np.int64((bits >> np.uint64(11)) | np.uint64(1))) * 2.0**-53


@inline
def random_below(stream: Stream, limit: int) -> int:
    return int(uniform(stream) * limit)


@inline
def accepts(log_ratio: float, stream: Stream) -> bool:
    """The Metropolis test; NaN is refused."""
    return math.log(uniform(stream)) < log_ratio


@routine
def standard_normal(stream: Stream) -> float:
    """By Marsaglia's polar method."""
    while True:
        x, y = 2.0 * uniform(stream) - 1.0, 2.0 * uniform(stream) - 1.0
        square = x * x + y * y
        if square < 1.0:
            return x * math.sqrt(-2.0 * math.log(square) / square)


@routine
def standard_gamma(shape: float, stream: Stream) -> float:
    """For a shape of at least 1 (Marsaglia & Tsang 2000)."""
    d = shape - 1.0 / 3.0
    c = 1.0 / math.sqrt(9.0 * d)
    while True:
        x = standard_normal(stream)
        root = 1.0 + c * x
        if root > 0.0:
            v, u = root * root * root, uniform(stream)
            if u < 1.0 - 0.0331 * (x * x) * (x * x):
                return d * v
            if math.log(u) < 0.5 * x * x + d * (1.0 - v + math.log(v)):
                return d * v


@routine
def log_standard_gamma(shape: float, stream: Stream) -> float:
    """The log of a gamma variate of any shape, in a form that does not underflow."""
    if shape >= 1.0:
        return math.log(standard_gamma(shape, stream))
    return math.log(standard_gamma(shape + 1.0, stream)) + math.log(uniform(stream)) / shape


@routine
def binomial(n: int, p: float, stream: Stream) -> int:
    """How many of ``n`` uniforms fall below ``p``.

    The k-th smallest of them is a beta variate, which settles all on one side of it.
    """
    count = 0
    while n * min(p, 1.0 - p) > _LONGEST_SEARCH:
        k = int(n * p)
        below = standard_gamma(float(k), stream)
        kth = below / (below + standard_gamma(float(n + 1 - k), stream))
        if kth <= p:
            count, n, p = count + k, n - k, (p - kth) / (1.0 - kth)
        else:
            n, p = k - 1, p / kth
    rare = max(min(p, 1.0 - p), 0.0)
    odds, mass, left, k = rare / (1.0 - rare), math.exp(n * math.log1p(-rare)), uniform(stream), 0
    while left > mass and k < n:
        left, mass, k = left - mass, mass * odds * (n - k) / (k + 1), k + 1
    return count + (k if p <= 0.5 else n - k)
