"""`sample`: ``pm.sample`` with defaults and checks that suit latent class models."""

import contextlib
import json
import math
import os
import signal
import threading
from collections.abc import Callable, Iterator
from typing import Any

import pymc as pm
import pytensor
from pymc.sampling.mcmc import assign_step_methods

from pymc_lca.data.limits import check_result_bytes
from pymc_lca.models.arguments import whole_number
from pymc_lca.models.block import block_of, blocks_in
from pymc_lca.posterior.checks.convergence import check_convergence
from pymc_lca.results.stored import ALLOCATION, StoredModel
from pymc_lca.results.trees import Result, groups_of
from pymc_lca.steps.compiled import log

_STEP_NAMES = {"RLCA": "rlca", "LCA": "collapsed"}
# Unless told otherwise, allocations that would take more than this are not stored.
_ALLOCATION_BYTES = 2**29
# An attribute of the posterior: as JSON, what `resume` needs to know and cannot otherwise see.
RUN_ATTRIBUTE = "lca_run"


def sample(
    draws: int = 1000,
    tune: int = 500,
    chains: int = 4,
    sweeps: int | None = None,
    random_seed: Any = None,
    *,
    store_allocation: bool | None = None,
    permute: bool = True,
    model: pm.Model | None = None,
    **kwargs: Any,
) -> Result:
    """Sample the current model, and check convergence on quantities that ignore the labels.

    Ctrl-C stops the run and returns the draws so far; `resume` continues it.

    Parameters
    ----------
    draws, tune, chains, random_seed
        As for ``pm.sample``. Each chain starts from its own random number of classes.
    sweeps : int, optional
        Sweeps in each draw. More gives better mixing from the same number of stored draws. The
        default depends on the size of the data and, for an `RLCA`, on how tuning went.
    store_allocation : bool, optional
        Whether to keep each person's class in each draw. By default an `RLCA` keeps them up to
        512 MiB; relabelling and class probabilities work without. An `LCA` needs them.
    permute : bool
        Permute the labels at random in each draw (the permutation sampler).
    model : pm.Model, optional
        By default, the model of the enclosing ``with`` block.
    **kwargs
        Passed to ``pm.sample``: ``cores``, ``progressbar``, ``initvals``, ``step`` and so on.

    Returns
    -------
    InferenceData (PyMC 5) or DataTree (PyMC 6)
        The raw draws, for `class_count` and `relabel`.
    """
    model = pm.modelcontext(model).root
    blocks = blocks_in(model)
    if not blocks:
        raise ValueError("The model has no latent class block: add lca.RLCA or lca.LCA first.")
    draws, chains = whole_number(draws, "draws"), whole_number(chains, "chains")
    tune = whole_number(tune, "tune", least=0)
    _pass_to_steps(model, kwargs, sweeps, permute)
    _choose_stored(model, blocks, chains * (draws + tune), store_allocation, kwargs)
    check = kwargs.pop("compute_convergence_checks", True)
    kwargs.setdefault("cores", _available_cores())
    parallel = min(kwargs["cores"] or 1, chains) > 1
    interrupts = _stop_on_interrupt(parallel, kwargs.get("callback"))
    # Steps are picked in the model's context: that is how one sees a conjugate hyperprior.
    with model, _graph_mode(model, kwargs), interrupts as stop:
        idata = pm.sample(
            draws,
            **{**kwargs, "callback": stop},
            tune=tune,
            chains=chains,
            random_seed=random_seed,
            model=model,
            compute_convergence_checks=False,
        )
    if kwargs.get("return_inferencedata", True):
        potentials = [term.name for term in model.potentials]
        run = {"sweeps": sweeps and int(sweeps), "permute": bool(permute), "potentials": potentials}
        idata["posterior"].attrs[RUN_ATTRIBUTE] = json.dumps(run)
        _note_shortfall(idata, chains, draws)
        if check:
            check_convergence(idata)
    return idata


def _available_cores() -> int:
    """PyMC's default halves the count, which leaves a two-core machine with one."""
    usable = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min(4, usable or 1)


def _pass_to_steps(
    model: pm.Model, kwargs: dict[str, Any], sweeps: int | None, permute: bool
) -> None:
    options: dict[str, Any] = {} if permute else {"permute": False}
    if sweeps is not None:
        options["sweeps"] = whole_number(sweeps, "sweeps")
    if not options:
        return
    names = {_STEP_NAMES[block.kind] for block in blocks_in(model)}
    if kwargs.get("step") is not None:
        names &= {step.name for step in assign_step_methods(model, kwargs["step"])[1]}
        if not names:
            raise ValueError(f"With `step=`, give {' and '.join(options)} to the steps themselves.")
    for name in names:
        kwargs[name] = {**options, **kwargs.get(name, {})}


def _choose_stored(
    model: pm.Model,
    blocks: list[StoredModel],
    n_draws: int,
    store_allocation: bool | None,
    kwargs: dict[str, Any],
) -> None:
    """Leave allocations out of ``var_names`` where asked or needed, and check the size."""
    names = kwargs.get("var_names") or [variable.name for variable in model.unobserved_RVs]
    for block in blocks:
        too_large = block.kind == "RLCA" and n_draws * block.survey.n_people > _ALLOCATION_BYTES
        if store_allocation is None and too_large:
            log.info("Allocations are too large to store; pass store_allocation=True to keep them.")
        elif store_allocation is None or store_allocation:
            continue
        elif block.kind == "LCA":
            raise ValueError(
                "An LCA has no parameters but its allocations, so it must store them. Take fewer "
                "`draws` with more `sweeps`, or use lca.RLCA."
            )
        names = kwargs["var_names"] = [name for name in names if name != block.name(ALLOCATION)]
    dims = model.named_vars_to_dims
    sizes = [
        math.prod(len(model.coords[dim]) for dim in dims.get(variable.name, ()))
        * (1 if variable.dtype == "int8" else 8)
        for variable in model.free_RVs
        if block_of(variable) and variable.name in names
    ]
    remedy = "Take fewer `draws` with more `sweeps`, or lower max_classes."
    check_result_bytes(n_draws * sum(sizes), remedy)


def _graph_mode(model: pm.Model, kwargs: dict[str, Any]) -> contextlib.AbstractContextManager[Any]:
    """If our steps do all the work, PyMC's own graphs are trivial and not worth compiling."""
    ours = all(block_of(variable) for variable in model.basic_RVs) and not model.potentials
    if ours and not {"step", "backend", "compile_kwargs"} & set(kwargs):
        return pytensor.config.change_flags(mode="FAST_COMPILE")
    return contextlib.nullcontext()


@contextlib.contextmanager
def _stop_on_interrupt(
    parallel: bool, callback: Callable[..., None] | None
) -> Iterator[Callable[..., None]]:
    """A callback that ends every chain after Ctrl-C; PyMC alone would go on to the next chain.

    A process that is running kernels stops between draws, since Numba cannot be interrupted
    safely. A second Ctrl-C is raised at once.
    """
    interrupted, drawing, parent = False, False, os.getpid()

    def handle(*_: Any) -> None:
        nonlocal interrupted
        again, interrupted = interrupted, True
        if os.getpid() == parent and (again or parallel or not drawing):
            raise KeyboardInterrupt

    def after_draw(**arguments: Any) -> None:
        nonlocal interrupted, drawing
        drawing = True
        try:
            if callback:
                callback(**arguments)
        except KeyboardInterrupt:
            interrupted = True
        if interrupted:
            raise KeyboardInterrupt

    can_handle = threading.current_thread() is threading.main_thread()
    can_handle = can_handle and signal.getsignal(signal.SIGINT) is signal.default_int_handler
    if can_handle:
        signal.signal(signal.SIGINT, handle)
    try:
        yield after_draw
    except ValueError as error:
        if interrupted and "Not enough samples" in str(error):
            raise KeyboardInterrupt("Stopped during tuning, so there are no draws yet.") from None
        raise
    finally:
        if can_handle:
            signal.signal(signal.SIGINT, signal.default_int_handler)


def _note_shortfall(idata: Result, chains: int, draws: int) -> None:
    sizes = groups_of(idata)["posterior"].sizes
    if (sizes["chain"], sizes["draw"]) != (chains, draws):
        log.warning(
            f"Interrupted: the result has {sizes['chain']} of {chains} chains, cut to a common "
            f"{sizes['draw']} of {draws} draws. lca.resume continues it."
        )
