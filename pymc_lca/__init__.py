"""Bayesian latent class analysis for PyMC."""

from pymc_lca.classical.compare import compare_counts
from pymc_lca.classical.eigenvalue import eigenvalue_criterion
from pymc_lca.classical.fit import fit_ml
from pymc_lca.data.reading.files import read_table
from pymc_lca.models.lca import LCA
from pymc_lca.models.rlca import RLCA
from pymc_lca.posterior.convergence import check_convergence
from pymc_lca.posterior.counts import class_count
from pymc_lca.posterior.deoutlier import deoutlier
from pymc_lca.posterior.inclusion import inclusion_probabilities
from pymc_lca.posterior.mixture import relabel_mixture
from pymc_lca.posterior.moments import parameter_moments
from pymc_lca.posterior.relabel import relabel
from pymc_lca.results.files import load, save
from pymc_lca.sampling import sample
from pymc_lca.steps.collapsed import CollapsedStep
from pymc_lca.steps.rlca import AllocationStep, RegressionStep, ReversibleJumpStep, RLCAStep
from pymc_lca.studies.designs import SimulationDesign, get_design, simulate
from pymc_lca.studies.runner import run_study

__all__ = [
    "LCA",
    "RLCA",
    "AllocationStep",
    "CollapsedStep",
    "RLCAStep",
    "RegressionStep",
    "ReversibleJumpStep",
    "SimulationDesign",
    "check_convergence",
    "class_count",
    "compare_counts",
    "deoutlier",
    "eigenvalue_criterion",
    "fit_ml",
    "get_design",
    "inclusion_probabilities",
    "load",
    "parameter_moments",
    "read_table",
    "relabel",
    "relabel_mixture",
    "run_study",
    "sample",
    "save",
    "simulate",
]
