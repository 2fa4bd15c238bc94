"""The documented import path of the class that ``classification_quality`` returns."""

from pymc_lca.posterior.tables.classification import ClassificationQuality

__all__ = ["ClassificationQuality"]
