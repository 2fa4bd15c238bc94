"""Bayesian latent class analysis for PyMC."""

from pymc_lca.classical.compare import compare_counts
from pymc_lca.classical.eigenvalue import eigenvalue_criterion
from pymc_lca.classical.fit import fit_ml
from pymc_lca.studies.designs import SimulationDesign, get_design, simulate

__all__ = [
    "SimulationDesign",
    "compare_counts",
    "eigenvalue_criterion",
    "fit_ml",
    "get_design",
    "simulate",
]
