"""Bayesian latent class analysis for PyMC."""

__all__: list[str] = []
