"""Uniform random numbers that compile into the moves' loops.

The moves need nothing but uniforms, one or two a person, and on short questionnaires a call into
NumPy's generator costs as much as the rest of that person's update. So every draw seeds a
SplitMix64 stream (Steele, Lea & Flood 2014) from the chain's generator.
"""

import numpy as np

from pymc_lca.kernels.jit import inline


def seed_stream(rng: np.random.Generator) -> np.ndarray:
    return rng.bit_generator.random_raw(1)


@inline
def uniform(stream: np.ndarray) -> float:
    """The next number, strictly between 0 and 1."""
    stream[0] += np.uint64(0x9E3779B97F4A7C15)
    bits = stream[0]
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    bits = bits ^ (bits >> np.uint64(31))
    return float(np.int64((bits >> np.uint64(11)) | np.uint64(1))) * 2.0**-53


@inline
def random_below(stream: np.ndarray, limit: int) -> int:
    return int(uniform(stream) * limit)
