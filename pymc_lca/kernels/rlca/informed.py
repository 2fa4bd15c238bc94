"""A split and merge that looks at the data, given the allocation.

The members of a class are dealt one by one to two sides, each by its fit to those dealt before
under a Dirichlet stand-in for the prior (Dahl 2003). The new classes' intercepts and all of β
then come from Laplace approximations. The stand-in's own ratio screens proposals first, and the
second test divides it out again (delayed acceptance, Christen & Fox 2005), so it affects only
the speed.
"""

import math

from pymc_lca.kernels.jit import inline
from pymc_lca.kernels.records import Matrix, Record, blank
from pymc_lca.kernels.rlca.evidence import item_evidence, membership_evidence
from pymc_lca.kernels.rlca.labels import shuffle_classes, swap_classes
from pymc_lca.kernels.rlca.measurement import Workings, exchange_item, set_members
from pymc_lca.kernels.rlca.nominal.dealing import (
    Members,
    add_members,
    deal,
    log_prior_gain,
    matching_concentration,
)
from pymc_lca.kernels.rlca.patterns import Patterns
from pymc_lca.kernels.rlca.plan import INFORMED
from pymc_lca.kernels.rlca.state import Prior, State, new_state, note
from pymc_lca.kernels.routines import routine
from pymc_lca.kernels.stream import Stream, accepts, random_below, uniform
from pymc_lca.kernels.vector import copy, fill

# Dealing costs time per person, not per pattern; larger classes are left to the other moves.
MAX_MEMBERS = 2000
# The screen passes anything that the stand-in thinks at most this much worse, in log units.
_SCREEN_SLACK = 1.0


class Proposal(Record):
    klass: int = 0
    partner: int = 0  # the class to merge it with, or -1 for a split
    log_dealing: float = 0.0  # log-probability of dealing the members as in ``sides``
    log_screen: float = 0.0  # the stand-in's log acceptance ratio
    members: Members
    tallies: Matrix  # (3, response + item)
    sides: Matrix  # (2, pattern)
    leaving: Matrix  # (2, response) the γ of the classes that go
    state: State


def new_proposal(data: Patterns, n_slots: int) -> Proposal:
    """With no slots, one that takes little room."""
    return Proposal(
        members=blank(MAX_MEMBERS, 2),
        tallies=blank(3, len(data.item_of) + len(data.answers)),
        sides=blank(min(n_slots, 1) * 2, len(data.weights)),
        leaving=blank(2, len(data.item_of)),
        state=new_state(data, n_slots),
    )


@routine(cold=True)
def _passes_screen(
    data: Patterns, state: State, prior: Prior, proposal: Proposal, stream: Stream
) -> bool:
    n, members, tallies = state.n_classes, proposal.members, proposal.tallies
    splits, klass = uniform(stream) < 0.5, random_below(stream, n)
    screen = prior.log_count[n + 1 if splits else n - 1] - prior.log_count[n]
    if screen == -math.inf:
        return False
    partner = -1 if splits else (klass + 1 + random_below(stream, n - 1)) % n
    size = add_members(state.counts[klass], -1 if splits else 0, members, 0, stream)
    if not splits:
        size = add_members(state.counts[partner], 1, members, size, stream)
    if size < 0:
        return False
    concentration, n_right = matching_concentration(prior.sd), 0.0
    dealing, gain = deal(data, state.included, members[:size], concentration, tallies, stream)
    for position in range(size):
        n_right += members[position, 1]
    gain += log_prior_gain(data, state.included, (size - n_right, n_right), tallies, prior.sd)
    screen += gain if splits else -gain
    if not accepts(screen + _SCREEN_SLACK, stream):
        return False
    fill(proposal.sides[0], 0.0)
    fill(proposal.sides[1], 0.0)
    for position in range(size):
        proposal.sides[members[position, 1], members[position, 0]] += 1.0
    proposal.klass, proposal.partner = klass, partner
    proposal.log_dealing, proposal.log_screen = dealing, screen
    return True


@inline
def log_screen_correction(log_screen: float) -> float:
    """The chance that the reverse proposal passes the screen over the chance that this one did."""
    return min(_SCREEN_SLACK - log_screen, 0.0) - min(_SCREEN_SLACK + log_screen, 0.0)


@inline
def log_labelling_odds(n_before: int, splits_reference: bool) -> float:
    """The chance of a merge's choice of classes and labels, over that of the split it undoes."""
    return math.log((1 + splits_reference) * n_before / (n_before + 1))


@routine(cold=True)
def _copy_class(source: State, klass: int, target: State) -> None:
    """Append a class."""
    copy(target.beta[target.n_classes], source.beta[klass])
    copy(target.gamma[target.n_classes], source.gamma[klass])
    copy(target.counts[target.n_classes], source.counts[klass])
    target.n_classes += 1


@routine(cold=True)
def completes(
    data: Patterns, state: State, prior: Prior, proposal: Proposal, work: Workings, stream: Stream
) -> bool:
    """Propose the coefficients and make the second test.

    The reference keeps its role, or hands it to the last new class; the rest are shuffled.
    """
    n, new, sides, splits = state.n_classes, proposal.state, proposal.sides, proposal.partner < 0
    new.n_classes = 0
    for klass in range(n):
        if klass != proposal.klass and klass != proposal.partner:
            _copy_class(state, klass, new)
    n_staying = new.n_classes
    for side in range(1 + splits):
        _copy_class(state, proposal.klass, new)
        copy(new.counts[n_staying + side], sides[side])
    copy(proposal.leaving[0], state.gamma[proposal.klass])
    if not splits:
        copy(proposal.leaving[1], state.gamma[proposal.partner])
        for pattern in range(sides.shape[1]):
            new.counts[n_staying, pattern] += sides[1, pattern]

    size, hands_over = new.n_classes, n - 1 == proposal.klass or n - 1 == proposal.partner
    choices = log_labelling_odds(min(n, size), hands_over) - proposal.log_dealing
    ratio = prior.log_count[size] - prior.log_count[n] + (choices if splits else -choices)
    old_gamma, new_gamma, alpha = (
        proposal.leaving[: 2 - splits],
        new.gamma[n_staying:size],
        state.alpha,
    )
    set_members(data, sides, work.cells)
    for item in range(len(state.included)):
        if state.included[item]:
            ratio -= item_evidence(
                data, item, old_gamma, alpha, (splits, False, False), work, stream
            )
            options = not splits, False, True
            ratio += item_evidence(data, item, new_gamma, alpha, options, work, stream)
            exchange_item(data, item, work.block, work.fit.theta, new_gamma, alpha, True)

    if not hands_over:
        swap_classes(new, n_staying - 1, size - 1, True)
    shuffle_classes(new, size - 1, True, stream)
    fill(new.beta[size - 1], 0.0)
    groups = data.membership_groups
    ratio += membership_evidence(groups, new.counts[:size], new.beta[:size], True, work, stream)
    ratio -= membership_evidence(groups, state.counts[:n], state.beta[:n], False, work, stream)
    return accepts(ratio + log_screen_correction(proposal.log_screen), stream)


@routine(cold=True, optional=True)
def informed_split_or_merge(
    data: Patterns,
    state: State,
    prior: Prior,
    proposal: Proposal,
    work: Workings,
    rates: Matrix,
    stream: Stream,
) -> None:
    accepted = _passes_screen(data, state, prior, proposal, stream)
    accepted = accepted and completes(data, state, prior, proposal, work, stream)
    if accepted:
        state.n_classes = 0
        for klass in range(proposal.state.n_classes):
            _copy_class(proposal.state, klass, state)
    note(rates, INFORMED, 1.0 * accepted)
