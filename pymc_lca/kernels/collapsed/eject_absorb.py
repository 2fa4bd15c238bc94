"""Eject a random part of a class, or absorb one class in another (Nobile & Fearnside 2007).

This is the move of White, Wyse & Murphy (2016), Section 3.4.2. The two directions reverse each
other, and a Metropolis-Hastings test keeps the posterior. The number ejected is log-uniform, so
small classes are proposed often from a class of any size.
"""

import math

from pymc_lca.kernels.collapsed.density import log_split_gain
from pymc_lca.kernels.collapsed.jumps import can_divide, try_division
from pymc_lca.kernels.collapsed.partition import (
    Partition,
    Workspace,
    close_slot,
    draw_member,
    draw_pair,
    list_members,
    pour_slot,
)
from pymc_lca.kernels.collapsed.target import Target
from pymc_lca.kernels.jit import as_int
from pymc_lca.kernels.routines import routine
from pymc_lca.kernels.stream import Stream, random_below, uniform


@routine
def log_eject_odds(n_ejected: int, n_kept: int, absorb_odds: float) -> float:
    """Log of P(propose the absorption) / P(propose the ejection)."""
    size = n_ejected + n_kept
    number = math.log1p(1.0 / n_ejected) / math.log(size)
    log_subsets = math.lgamma(size + 1.0) - math.lgamma(n_ejected + 1.0) - math.lgamma(n_kept + 1.0)
    return log_subsets + math.log(0.5 * absorb_odds / number)  # either of a pair may be absorbed


@routine
def eject(
    target: Target, state: Partition, work: Workspace, absorb_odds: float, stream: Stream
) -> bool:
    """Propose one ejection; each pair is tried ``absorb_odds`` times as often as each class."""
    source = random_below(stream, state.n_occupied)
    if not can_divide(target, state, source):
        return False
    size = list_members(state, work.members, source, 0)
    n_ejected = min(int(size ** uniform(stream)), size - 1)
    for position in range(n_ejected):
        draw_member(work.members, position, size, stream)
    log_odds = log_eject_odds(n_ejected, size - n_ejected, absorb_odds)
    return try_division(target, state, work, n_ejected, log_odds, stream)


@routine
def absorb(target: Target, state: Partition, absorb_odds: float, stream: Stream) -> bool:
    """Propose one absorption; returns whether it was accepted."""
    n_merged = state.n_occupied - 1
    kept, absorbed = draw_pair(state, stream)
    log_odds = log_eject_odds(as_int(state.size[absorbed]), as_int(state.size[kept]), absorb_odds)
    log_ratio = -log_split_gain(target, state, kept, absorbed, n_merged) - log_odds
    if math.log(uniform(stream)) >= log_ratio:
        return False
    pour_slot(state, absorbed, kept)
    close_slot(state, absorbed)
    return True
