"""The collapsed sampler, set up for one data set."""

import numpy as np

from pymc_lca.kernels.collapsed.augmentation import augment, new_parameters
from pymc_lca.kernels.collapsed.draw import STATISTICS, Memory, Plan, Untuned, draw
from pymc_lca.kernels.collapsed.inclusion import update_inclusion
from pymc_lca.kernels.collapsed.labels import inherit_labels
from pymc_lca.kernels.collapsed.partition import allocate_state
from pymc_lca.kernels.collapsed.sweep import MOVES, Schedule
from pymc_lca.kernels.collapsed.target import Target
from pymc_lca.kernels.programs import Program
from pymc_lca.kernels.records import blank

_ANSWERS_AT_ONE_SWEEP = 2500
_WORK_PER_DRAW = 900_000  # in answers visited; some milliseconds
_WORK_PER_PERSON = 20  # on top of that person's answers


def default_sweeps(n_people: int, n_items: int) -> int:
    """More answers make deeper modes and need more sweeps, until a draw would take too long."""
    wanted = min(n_items, (n_people * n_items / _ANSWERS_AT_ONE_SWEEP) ** 2)
    affordable = _WORK_PER_DRAW / (n_people * (n_items + _WORK_PER_PERSON))
    return max(1, round(min(wanted, affordable)))


def default_schedule(n_people: int, n_items: int, select_items: bool) -> Schedule:
    """Small tables accept splits and merges often, so they get twice as many."""
    schedule = Schedule(inclusion=int(select_items))
    if n_people * n_items > _ANSWERS_AT_ONE_SWEEP:
        return schedule
    return schedule.replace(split=2 * schedule.split, merge=2 * schedule.merge)


def collapsed_program(target: Target, plan: Plan) -> Program:
    (state, work), n_items = allocate_state(target), len(target.no_answer)
    n_slots = len(target.log_count_terms)
    memory = Memory(
        state=state,
        work=work,
        parameters=new_parameters(target, n_slots * (plan.rounds > 0)),
        log_subset_prior=blank(n_items + 1),
        outcomes=blank(len(MOVES), 2),
        labels=blank(n_slots),
        cost=blank(n_slots, n_slots),
    )
    defaults = {
        "target": target.words,
        "plan": plan.words,
        "layout": memory.header,
        "inclusion_prob": 1.0,
        "n_draws": 1,
        "tune": False,
        "tuning": Untuned().words,
        "statistics": np.zeros(len(STATISTICS)),
        "n_classes": n_slots,
        "included": np.ones(n_items, np.int8),
        "inclusion_logit": 0.0,
    }
    uses = {
        update_inclusion: plan.schedule.inclusion,
        augment: plan.rounds,
        inherit_labels: not plan.permute,
    }
    rates = (f"accept_{move}" for move in MOVES if getattr(plan.schedule, move))
    optional = tuple(move for move, used in uses.items() if used)
    return Program(draw, optional, defaults, Untuned, STATISTICS, ("score", "n_occupied", *rates))
