"""A sampler set up for one data set, in the form that PyTensor and plain Python both run."""

import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from pymc_lca.kernels.records import Record
from pymc_lca.kernels.routines import link

Arrays = dict[str, np.ndarray]


@dataclass(frozen=True)
class Program:
    """An entry routine with values for its arguments.

    The routine takes ``n_draws``, ``tune``, ``stream``, ``tuning`` and ``statistics`` among others.
    It writes to ``stream`` and the arguments that follow it, and keeps nothing between calls.
    """

    entry: Callable[..., None]
    optional: tuple[Any, ...]  # the routines to link with it
    defaults: Mapping[str, Any]  # the data, the untuned state, and parts that a model may lack
    tuning: type[Record]  # what ``tuning`` holds
    all_statistics: tuple[str, ...]  # the entries of ``statistics``
    statistics: tuple[str, ...]  # those worth reporting

    def __call__(self, values: Mapping[str, Any]) -> Arrays:
        """New values of the arguments that the routine writes to; ``values`` stay as they are."""
        link([self.entry, *self.optional])
        given = {**self.defaults, **values}
        return call_on_copies(self.entry, [given[name] for name in parameters_of(self.entry)])


def parameters_of(entry: Any) -> list[str]:
    code = inspect.unwrap(entry).__code__
    return list(code.co_varnames[: code.co_argcount])


def call_on_copies(entry: Any, arguments: list[Any]) -> Arrays:
    names, kinds = parameters_of(entry), entry.routine.signature.args
    first_written, prepared = names.index("stream"), []
    for place, (value, kind) in enumerate(zip(arguments, kinds, strict=True)):
        if hasattr(kind, "ndim"):
            copy = place >= first_written or None
            prepared.append(np.array(value, kind.dtype.name, order="C", copy=copy))
        else:
            prepared.append(np.array(value, kind.name)[()])
    entry(*prepared)
    return dict(zip(names[first_written:], prepared[first_written:], strict=True))
