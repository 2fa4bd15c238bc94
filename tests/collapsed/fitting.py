import warnings

import pymc as pm

import pymc_lca as lca


def sample_lca(data, *, draws=200, tune=50, chains=2, sweeps=None, seed=0, **model_arguments):
    """A short run, without the convergence check."""
    with pm.Model():
        lca.LCA(data, **model_arguments)
        return lca.sample(draws, tune, chains, sweeps, seed, **QUIET)


def relabel_quietly(idata, *args, **kwargs):
    """For data whose classes cannot be told apart, which `relabel` warns of."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        return lca.relabel(idata, *args, **kwargs)


QUIET = {"cores": 1, "progressbar": False, "compute_convergence_checks": False}
