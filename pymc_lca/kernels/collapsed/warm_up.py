"""A start for large samples, reached through ever larger random subsamples.

From a random start, thousands of people break into far too many classes, and the surplus takes
thousands of sweeps to drain. A few hundred people shed it in some tens of sweeps, and doubling
them keeps the chain near the posterior. This is not an exact move: it runs once, before tuning.
"""

from collections.abc import Callable

import numpy as np

from pymc_lca.kernels.collapsed.chain import collapsed_program
from pymc_lca.kernels.collapsed.draw import Plan
from pymc_lca.kernels.collapsed.sweep import Schedule
from pymc_lca.kernels.collapsed.target import Target
from pymc_lca.kernels.programs import Arrays
from pymc_lca.kernels.stream import seed_stream

FEWEST_PEOPLE = 2000  # a smaller sample starts as it is
_FIRST_SUBSAMPLE = 250
_SWEEPS = 30  # on each subsample


def warm_up(
    answers: np.ndarray,
    target_of: Callable[[np.ndarray], Target],
    values: Arrays,
    rng: np.random.Generator,
) -> Arrays:
    """``values`` with a new count and allocation, found with every item included."""
    order, count = rng.permutation(len(answers)), values["n_classes"]
    classes, plan = (
        values["allocation"][order[:_FIRST_SUBSAMPLE]],
        Plan(schedule=Schedule(inclusion=0), sweeps=_SWEEPS),
    )
    while (size := len(classes)) < len(order):
        target = target_of(answers[order[:size]])
        start = {"n_classes": count, "allocation": classes, "stream": seed_stream(rng)}
        settled = collapsed_program(target, plan)(start)
        count, classes = settled["n_classes"], settled["allocation"]
        newcomers = _classes_of(answers[order[size : 2 * size]], target, classes, rng)
        classes = np.append(classes, newcomers)
    return {**values, "n_classes": count, "allocation": classes[np.argsort(order)].astype(np.int8)}


def _classes_of(
    answers: np.ndarray, target: Target, classes: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """For each row of ``answers``, a draw among the occupied ``classes`` of the target's people."""
    labels, classes, sizes = np.unique(classes, return_inverse=True, return_counts=True)
    logits = np.log(sizes) + rng.gumbel(size=(len(answers), len(labels)))
    for item, first in enumerate(target.first_response):
        shape = int(target.no_answer[item] - first) + 1, len(labels)
        cells = (target.responses[:, item] - first) * len(labels) + classes
        counts = np.bincount(cells, minlength=shape[0] * shape[1]).reshape(shape)[:-1]
        weights = counts + target.item_concentration
        # The row of zeros serves a missing answer, which is coded -1.
        logits += np.pad(np.log(weights / weights.sum(axis=0)), ((0, 1), (0, 0)))[answers[:, item]]
    return labels[logits.argmax(axis=1)]
