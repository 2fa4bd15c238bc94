"""Draws written straight into arrays, and those arrays in the layout of ``pm.sample``."""

import threading
from collections.abc import Sequence
from typing import Any

import numpy as np
import pymc as pm
import xarray as xr
from pytensor.graph.traversal import ancestors

from pymc_lca.results.trees import groups_of
from pymc_lca.sampling.draws import Groups

Point = dict[str, np.ndarray]


class Layout:
    """What is recorded of a model, and how it is labelled."""

    def __init__(
        self, model: pm.Model, names: Sequence[str] | None, statistics: dict[str, Any], start: Point
    ) -> None:
        self._model, self.statistics = model, statistics
        drawn = [variable.name for variable in [*model.free_RVs, *model.deterministics]]
        self.names = [name for name in drawn if names is None or name in names]
        self.copied = [name for name in self.names if name in start]
        self._prepare_derived([name for name in self.names if name not in start], start)
        self.example = {**start, **self.constants, **self.derived(start)}
        # PyMC converts the data only along with some draws, so it is given an empty set of them.
        data = groups_of(pm.to_inference_data(prior={}, model=model))
        self._data = {name: group for name, group in data.items() if name.endswith("_data")}

    def _prepare_derived(self, names: list[str], start: Point) -> None:
        """Deterministics and transformed variables. These graphs are not worth compiling."""
        model, self._lock = self._model, threading.Lock()
        graphs = model.replace_rvs_by_values([model[name] for name in names]) if names else []
        self.constants, varying = {}, {}
        for name, graph in zip(names, graphs, strict=True):
            if all(source.owner or hasattr(source, "data") for source in ancestors([graph])):
                self.constants[name] = np.asarray(graph.eval(mode="FAST_COMPILE"))
            else:
                varying[name] = graph
        self.varying = list(varying)
        self._function = varying and pm.pytensorf.compile(
            model.value_vars, [*varying.values()], mode="FAST_COMPILE", on_unused_input="ignore"
        )

    def derived(self, point: Point) -> Point:
        if not self._function:
            return {}
        with self._lock:  # a PyTensor function keeps its inputs in itself
            values = self._function(*(point[value.name] for value in self._model.value_vars))
        return dict(zip(self.varying, map(np.asarray, values), strict=True))

    def groups(self, values: Point, statistics: Point, **attributes: Any) -> Groups:
        library = self._data["constant_data"].attrs
        attributes = {**library, **attributes}
        if "sample_dims" in library:
            attributes["sample_dims"] = ["chain", "draw"]
        drawn = {"posterior": values, "sample_stats": statistics}
        datasets = {
            name: self._dataset(arrays, attributes) for name, arrays in drawn.items() if arrays
        }
        return datasets | self._data

    def _dataset(self, arrays: Point, attributes: dict[str, Any]) -> xr.Dataset:
        variables = {}
        sizes: dict[str, int] = {}
        for name, array in arrays.items():
            named = self._model.named_vars_to_dims.get(name, ())
            named = (*named, *[None] * (array.ndim - 2 - len(named)))
            dims = ("chain", "draw", *(dim or f"{name}_dim_{at}" for at, dim in enumerate(named)))
            variables[name] = dims, array
            sizes.update(zip(dims, array.shape, strict=True))
        coords = {dim: self._labels(dim, size) for dim, size in sizes.items()}
        return xr.Dataset(variables, coords, attributes)

    def _labels(self, dim: str, size: int) -> Any:
        if dim in self._data["constant_data"].coords:
            return self._data["constant_data"][dim].variable
        labels = self._model.coords.get(dim)
        return np.arange(size) if labels is None else np.array(labels)


class Recording:
    """Room for one stretch of draws. Each chain may write from a thread of its own."""

    def __init__(self, layout: Layout, n_chains: int, n_draws: int) -> None:
        self._layout, shape = layout, (n_chains, n_draws)
        self._values = {
            name: np.empty(shape + layout.example[name].shape, layout.example[name].dtype)
            for name in layout.names
        }
        self._statistics = {name: np.empty(shape, kind) for name, kind in layout.statistics.items()}
        for name, value in layout.constants.items():
            self._values[name][:] = value

    def write(self, chain: int, draw: int, point: Point, statistics: list[dict[str, Any]]) -> None:
        place, values = (chain, draw), self._values
        for name in self._layout.copied:
            values[name][place] = point[name]
        for name, value in self._layout.derived(point).items():
            values[name][place] = value
        for part in statistics:
            for name, value in part.items():
                self._statistics[name][place] = value

    def groups(self, n_draws: int, **attributes: Any) -> Groups:
        """The first draws of every chain. Unless the run was cut short, nothing is copied."""
        values, statistics = (
            {
                name: array if n_draws == array.shape[1] else array[:, :n_draws].copy()
                for name, array in arrays.items()
            }
            for arrays in (self._values, self._statistics)
        )
        return self._layout.groups(values, statistics, **attributes)
