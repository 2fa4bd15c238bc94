"""The command line and its HTML report."""

from pymc_lca.cli.entry import main

__all__ = ["main"]
