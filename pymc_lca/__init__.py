"""Bayesian latent class analysis for PyMC."""
