"""One draw of the collapsed sampler: from a labelled allocation, through some sweeps, and back."""

import math

from pymc_lca.kernels.collapsed.augmentation import Parameters, augment
from pymc_lca.kernels.collapsed.density import log_partition_factors
from pymc_lca.kernels.collapsed.labels import draw_count, inherit_labels, shuffle_in
from pymc_lca.kernels.collapsed.partition import Partition, Workspace, load_partition
from pymc_lca.kernels.collapsed.sweep import MOVES, Schedule, run_sweeps
from pymc_lca.kernels.collapsed.target import Target
from pymc_lca.kernels.records import (
    ConstantWords,
    FloatCell,
    Indices,
    IntegerCell,
    Matrix,
    Record,
    SmallIndices,
    Vector,
    Words,
    opener,
)
from pymc_lca.kernels.routines import routine
from pymc_lca.kernels.stream import Stream, log_standard_gamma
from pymc_lca.kernels.vector import log_add
from pymc_lca.kernels.workspaces import workspace

STATISTICS = ("score", "n_occupied", *(f"accept_{move}" for move in MOVES))


class Plan(Record):
    schedule: Schedule
    sweeps: int = 1
    rounds: int = 0  # of augmentation, before the sweeps
    permute: bool = True
    # Of a Beta prior on the inclusion probability, which is then integrated out of the sweeps and
    # drawn after them. With zeros, the probability is given.
    first_shape: float = 0.0
    second_shape: float = 0.0


class Untuned(Record):
    """The collapsed sampler tunes nothing."""


class Memory(Record):
    state: Partition
    work: Workspace
    parameters: Parameters
    log_subset_prior: Vector  # (item + 1,) of one set of so many included items
    outcomes: Matrix
    labels: Indices  # (slot,)
    cost: Matrix  # (slot, slot)


_target, _plan, _memory = map(opener, (Target, Plan, Memory))


@routine(cold=True)
def _set_subset_prior(plan: Plan, probability: float, out: Vector) -> None:
    """Up to a constant, if the probability is integrated out."""
    if not 0 <= probability <= 1:
        raise ValueError("inclusion_prob must be a probability.")
    for inside in range(len(out)):
        outside = len(out) - 1 - inside
        if plan.first_shape > 0:
            out[inside] = math.lgamma(plan.first_shape + inside)
            out[inside] += math.lgamma(plan.second_shape + outside)
        else:
            out[inside] = inside * math.log(probability) if inside else 0.0
            out[inside] += outside * math.log1p(-probability) if outside else 0.0


@routine(cold=True)
def _advance(
    target: Target, plan: Plan, count: int, allocation: SmallIndices, memory: Memory, stream: Stream
) -> int:
    """Update ``allocation``, and return the new count."""
    state = memory.state
    for person in range(len(allocation)):
        if not 0 <= allocation[person] < count:
            raise ValueError("allocation must lie between 0 and n_classes - 1.")
        state.slot[person] = allocation[person]
    if plan.rounds:
        augment(target, state, count, plan.rounds, memory.parameters, stream)
    load_partition(target, state, memory.work)
    prior, outcomes = memory.log_subset_prior, memory.outcomes
    run_sweeps(target, state, memory.work, plan.schedule, prior, plan.sweeps, stream, outcomes)
    labels = memory.labels[: draw_count(target, state.n_occupied, stream)]
    for slot in range(len(labels)):
        labels[slot] = slot
    if not plan.permute:
        inherit_labels(state, allocation, labels, memory.cost, stream)
    shuffle_in(labels, 1 if plan.permute else count, stream)
    for person in range(len(allocation)):
        allocation[person] = labels[state.slot[person]]
    return len(labels)


@routine(cold=True)
def _run(
    target: Target,
    plan: Plan,
    inclusion_prob: float,
    n_draws: int,
    words: Words,
    stream: Stream,
    statistics: Vector,
    n_classes: IntegerCell,
    allocation: SmallIndices,
    included: SmallIndices,
    inclusion_logit: FloatCell,
) -> None:
    memory, count, n_items = _memory(words), n_classes.item(), len(target.no_answer)
    state, outcomes, terms = memory.state, memory.outcomes, target.log_count_terms
    if not (0 < count <= len(terms) and terms[count - 1] > -math.inf):
        raise ValueError("n_classes has a value that the prior rules out.")
    if len(allocation) != len(state.slot) or len(included) != n_items:
        raise ValueError("A variable of the latent class model has the wrong shape.")
    _set_subset_prior(plan, inclusion_prob, memory.log_subset_prior)
    for item in range(n_items):
        state.included[item] = included[item] != 0
    for move in range(len(outcomes)):
        outcomes[move, 0] = outcomes[move, 1] = 0.0
    for _ in range(max(n_draws, 1)):
        count = _advance(target, plan, count, allocation, memory, stream)

    n_classes[()], inside = count, 0
    for item in range(n_items):
        included[item] = state.included[item]
        inside += state.included[item]
    log_prior = memory.log_subset_prior[inside]
    if plan.first_shape > 0:
        logit = log_standard_gamma(plan.first_shape + inside, stream)
        logit -= log_standard_gamma(plan.second_shape + n_items - inside, stream)
        log_total = log_add(logit, 0.0)
        inclusion_logit[()], log_prior = logit, inside * logit - n_items * log_total
    if len(statistics) == 2 + len(outcomes):
        statistics[0] = log_partition_factors(target, state) + terms[count - 1] + log_prior
        statistics[1] = state.n_occupied
        for move in range(len(outcomes)):
            statistics[2 + move] = outcomes[move, 0] / outcomes[move, 1]


@routine(cold=True, allocates=True, entry=True)
def draw(
    target: ConstantWords,
    plan: ConstantWords,
    layout: ConstantWords,
    inclusion_prob: float,
    n_draws: int,
    tune: bool,
    stream: Stream,
    tuning: Words,
    statistics: Vector,
    n_classes: IntegerCell,
    allocation: SmallIndices,
    included: SmallIndices,
    inclusion_logit: FloatCell,
) -> None:
    """Advance ``stream`` and all that follows it, in place."""
    _run(
        _target(target),
        _plan(plan),
        inclusion_prob,
        n_draws,
        workspace(layout),
        stream,
        statistics,
        n_classes,
        allocation,
        included,
        inclusion_logit,
    )
