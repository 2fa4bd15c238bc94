"""A start for large samples, reached through ever larger random subsamples.

From a random start, thousands of people break into far too many classes, and the surplus takes
thousands of sweeps to drain. A few hundred people shed it in some tens of sweeps, and doubling
them keeps the chain near the posterior. This is not an exact move: it runs once, before tuning.
"""

import numpy as np

from pymc_lca.kernels.collapsed.parameters import Rows, draw_classes
from pymc_lca.kernels.collapsed.partition import allocate_state
from pymc_lca.kernels.collapsed.stream import seed_stream
from pymc_lca.kernels.collapsed.sweep import MOVES, Schedule, run_sweeps
from pymc_lca.kernels.collapsed.target import Target, log_occupied_prior

FEWEST_PEOPLE = 2000  # a smaller sample starts as it is
_FIRST_SUBSAMPLE = 250
_SWEEPS = 30  # on each subsample


def warm_up(
    target: Target,
    count_prior: np.ndarray,
    allocation: np.ndarray,
    rng: np.random.Generator,
) -> np.ndarray:
    """A new allocation, found with every item included."""
    order, included = rng.permutation(len(allocation)), np.ones(len(target.no_answer), bool)
    responses, classes = target.responses[order], allocation[order[:_FIRST_SUBSAMPLE]]
    while (size := len(classes)) < len(order):
        classes = _settle(target._replace(responses=responses[:size]), count_prior, classes, rng)
        members = classes[:, None] == np.arange(classes.max() + 1)
        parameters = Rows(target, responses[:size], included).draw_parameters(members, rng)
        newcomers = Rows(target, responses[size : 2 * size], included)
        classes = np.append(classes, draw_classes(newcomers.class_probabilities(*parameters), rng))
    return classes[np.argsort(order)]


def _settle(
    target: Target, count_prior: np.ndarray, classes: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    prior = log_occupied_prior(count_prior, len(classes), target.weight_concentration)
    target = target._replace(log_occupied_prior=prior)
    state, work = allocate_state(target)
    state.slot[:] = classes
    schedule, outcomes = Schedule(inclusion=0), np.zeros((len(MOVES), 2))
    run_sweeps(target, state, work, schedule, np.zeros(0), _SWEEPS, seed_stream(rng), outcomes)
    return state.slot
