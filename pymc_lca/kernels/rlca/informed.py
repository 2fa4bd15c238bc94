"""A split and merge that looks at the data, given the allocation.

Two random members of a class start two sides. The others are dealt one by one, each by its fit to
those dealt before under a Dirichlet stand-in for the prior (Dahl 2003). The stand-in's own ratio
screens the proposal, and the test in `completing` divides it out again (delayed acceptance,
Christen & Fox 2005), so it affects only the speed.

Most merges fail the screen at almost no cost. So many more of them are tried than splits, and a
split is that many times more likely to be accepted.
"""

import math

from pymc_lca.kernels.jit import inline
from pymc_lca.kernels.records import Matrix
from pymc_lca.kernels.rlca.completing import SCREEN_SLACK, Proposal, completes
from pymc_lca.kernels.rlca.measurement import (
    MAX_MEMBERS,
    Workings,
    call_roll,
    deal,
    line_up,
    log_size_gain,
    rough_evidence,
    swap_members,
)
from pymc_lca.kernels.rlca.mixture import Mixture
from pymc_lca.kernels.rlca.patterns import Patterns
from pymc_lca.kernels.rlca.plan import INFORMED
from pymc_lca.kernels.rlca.state import Prior, State, note
from pymc_lca.kernels.routines import routine
from pymc_lca.kernels.stream import Stream, accepts, random_below, uniform


@inline
def log_anchor_odds(left: float, right: float) -> float:
    """The chance of a split's first two members, over that in the merge of these sides."""
    return math.log(left * right / ((left + right) * (left + right - 1.0)))


@inline
def log_merge_odds(n_splits: float, n_merges: float) -> float:
    """The chance that a try is a merge, over the chance that it is a split."""
    return math.log(n_merges / n_splits)


@routine(cold=True)
def _split_passes(
    data: Patterns, state: State, prior: Prior, proposal: Proposal, stream: Stream
) -> bool:
    n, roster = state.n_classes, proposal.roster
    klass, members, sides = random_below(stream, n), roster.members, roster.sides
    size = roster.bounds[klass + 1] - roster.bounds[klass]
    screen = prior.log_count[n + 1] - prior.log_count[n] + proposal.log_merge_odds
    if screen == -math.inf or not 2 <= size <= MAX_MEMBERS:
        return False
    line_up(klass, -1, 0, roster, stream)
    swap_members(members, 1, 1 + random_below(stream, size - 1))
    members[0, 1], members[1, 1] = 0, 1
    dealing = deal(data, state.included, size, -math.inf, roster, stream)
    left, right = sides[0, -1], sides[1, -1]
    dealing += log_anchor_odds(left, right)
    screen += log_size_gain(data, left, right, roster) - roster.evidence[klass] - dealing
    for side in range(2):
        screen += rough_evidence(data, sides[side], sides[side], 0.0, roster)
    proposal.klass, proposal.partner, proposal.size = klass, -1, size
    proposal.log_dealing, proposal.log_screen = dealing, screen
    return accepts(screen + SCREEN_SLACK, stream)


@routine(cold=True)
def _merge_passes(
    data: Patterns, state: State, prior: Prior, proposal: Proposal, stream: Stream
) -> bool:
    """No deal has a probability above 1, which settles most merges from the tallies alone."""
    n, roster = state.n_classes, proposal.roster
    screen = prior.log_count[n - 1] - prior.log_count[n] - proposal.log_merge_odds
    if screen == -math.inf:
        return False
    klass = random_below(stream, n)
    partner = (klass + 1 + random_below(stream, n - 1)) % n
    one, other = roster.tallies[klass], roster.tallies[partner]
    left, right = one[-1], other[-1]
    if min(left, right) < 1 or left + right > MAX_MEMBERS:
        return False
    screen += rough_evidence(data, one, other, 1.0, roster) - log_size_gain(
        data, left, right, roster
    )
    screen -= roster.evidence[klass] + roster.evidence[partner]
    anchors = log_anchor_odds(left, right)
    least = math.log(uniform(stream)) - SCREEN_SLACK - screen - anchors
    if least >= 0.0:
        return False
    size = line_up(partner, 1, line_up(klass, 0, 0, roster, stream), roster, stream)
    swap_members(roster.members, 1, int(left))
    dealing = deal(data, state.included, size, least, roster, stream)
    proposal.klass, proposal.partner, proposal.size = klass, partner, size
    proposal.log_dealing, proposal.log_screen = dealing + anchors, screen + dealing + anchors
    return dealing > least


@routine(cold=True, optional=True)
def informed_splits_and_merges(
    data: Patterns,
    state: State,
    prior: Prior,
    tries: tuple[float, float],
    proposal: Proposal,
    mixture: Mixture,
    work: Workings,
    rates: Matrix,
    stream: Stream,
) -> None:
    """Try so many splits and so many merges on average."""
    n_splits, n_merges = tries
    proposal.log_merge_odds = log_merge_odds(n_splits, n_merges)
    call_roll(data, state, prior.sd, proposal.roster)
    for _ in range(int(n_splits + n_merges + uniform(stream))):
        splits = uniform(stream) * (n_splits + n_merges) < n_splits
        if splits:
            accepted = _split_passes(data, state, prior, proposal, stream)
        else:
            accepted = _merge_passes(data, state, prior, proposal, stream)
        accepted = accepted and completes(data, state, prior, proposal, mixture, work, stream)
        if accepted:
            call_roll(data, state, prior.sd, proposal.roster)
        note(rates, INFORMED, 1.0 * accepted)
