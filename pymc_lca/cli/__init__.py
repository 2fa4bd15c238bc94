"""The command line and its HTML report."""

from pymc_lca.cli.commands import main

__all__ = ["main"]
