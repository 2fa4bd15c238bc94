"""Numba kernels: the sampler moves, as functions of arrays and a generator."""
