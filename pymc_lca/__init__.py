"""Bayesian latent class analysis for PyMC."""

from pymc_lca.studies.designs import SimulationDesign, get_design, simulate

__all__ = [
    "SimulationDesign",
    "get_design",
    "simulate",
]
