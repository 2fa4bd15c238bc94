"""One RLCA sweep: which moves run, how often, and in what order."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from pymc_lca.kernels.rlca import jumps, regression
from pymc_lca.kernels.rlca.allocation import draw_counts
from pymc_lca.kernels.rlca.informed import informed_split_merge
from pymc_lca.kernels.rlca.labels import change_reference
from pymc_lca.kernels.rlca.likelihood import new_scratch
from pymc_lca.kernels.rlca.metrics import Hamiltonian
from pymc_lca.kernels.rlca.patterns import Patterns
from pymc_lca.kernels.rlca.scans import run_scans
from pymc_lca.kernels.rlca.selection import flip_items
from pymc_lca.kernels.rlca.state import Prior, State


@dataclass(frozen=True)
class Plan:
    """The moves of a sweep. The default runs none; every choice leaves the posterior invariant."""

    membership: bool = False
    items: bool = False
    item_share: float = 1.0  # of sweeps that draw the item blocks, beside a good dense metric
    select_items: bool = False
    allocation: bool = False
    scores: bool = True  # whether the allocation move reports the log-likelihood
    # The remaining moves change the allocation too.
    reference: bool = False
    scan_rounds: int = 0  # of quick Gibbs scans; none run with direct effects or outside terms
    informed_tries: int = 0  # after the regression blocks, and after each round
    birth_death_tries: int = 0
    split_merge_tries: int = 0
    max_leapfrog_steps: int = 0
    max_dense_size: int = 0  # the most coefficients for which a dense metric is tuned
    plain_share: float = 0.1  # of trajectories beside a good dense metric, to reach unlike states
    inflation: tuple[float, float, float] = (1.2, 1.3, 1.2)  # c for β, γ and α
    birth_scale: float = 1.0  # as a multiple of the prior's standard deviation
    split_scale: float = 0.3

    @property
    def jumps(self) -> bool:
        return bool(self.birth_death_tries or self.split_merge_tries or self.informed_tries)

    def without_jumps(self) -> "Plan":
        return replace(self, informed_tries=0, birth_death_tries=0, split_merge_tries=0)

    @property
    def statistics(self) -> tuple[str, ...]:
        """Those that a draw reports. Steps that run in turn have none in common."""
        blocks, jumping = self.membership or self.items, self.birth_death_tries > 0
        scores = self.allocation and self.scores
        reported = {
            "score": scores,
            "n_occupied": scores,
            "accept_regression": blocks,
            "envelope_tries": blocks,
            "envelope_violations": blocks,
            "accept_item_flip": self.select_items,
            "accept_hamiltonian": self.max_leapfrog_steps,
            "accept_birth_death": jumping,
            "accept_split_merge": self.split_merge_tries,
            "accept_informed_split_merge": self.informed_tries,
            "accept_reference_change": self.reference,
        }
        return tuple(name for name, runs in reported.items() if runs)


@dataclass
class Record:
    """Tries and acceptances, added up over sweeps."""

    envelope: np.ndarray = field(default_factory=lambda: np.zeros(4))
    jumps: np.ndarray = field(default_factory=lambda: np.zeros(4))
    moves: dict[str, list[float]] = field(default_factory=dict)

    def add(self, move: str, tries: int, accepted: float) -> None:
        totals = self.moves.setdefault(move, [0.0, 0.0])
        totals[0] += tries
        totals[1] += accepted

    def statistics(self) -> dict[str, float]:
        """Rates of the moves that ran."""
        blocks, jumped = self.envelope[regression.BLOCKS], self.jumps
        pairs: dict[str, Any] = {
            "accept_regression": (blocks, self.envelope[regression.MOVED]),
            "envelope_tries": (blocks, self.envelope[regression.TRIES]),
            "envelope_violations": (blocks, self.envelope[regression.VIOLATIONS]),
            "accept_birth_death": jumped[[jumps.BIRTH_DEATH_TRIES, jumps.BIRTH_DEATH_ACCEPTED]],
            "accept_split_merge": jumped[[jumps.SPLIT_MERGE_TRIES, jumps.SPLIT_MERGE_ACCEPTED]],
            **{f"accept_{move}": totals for move, totals in self.moves.items()},
        }
        return {name: part / whole for name, (whole, part) in pairs.items() if whole}


class Sweeper:
    """Runs sweeps on one data set, and holds what they have tuned."""

    def __init__(self, data: Patterns, n_slots: int, plan: Plan) -> None:
        self.data, self.plan = data, plan
        self.work = new_scratch(data.first_response, n_slots, len(data.weights))
        self.reset()

    def reset(self) -> None:
        plan = self.plan
        self.hamiltonian = Hamiltonian(
            self.data, plan.max_leapfrog_steps, plan.max_dense_size, plan.plain_share
        )

    def sweep(
        self,
        state: State,
        prior: Prior,
        record: Record,
        rng: np.random.Generator,
        *,
        tune: bool = False,
    ) -> float:
        """Update ``state``; returns the log-likelihood, or NaN without an allocation move."""
        data, plan = self.data, self.plan
        spare = plan.item_share < 1 and self.hamiltonian.has_good_metric(state.n_classes[0])
        if plan.items and (not spare or rng.random() < plan.item_share):
            inflations = plan.inflation[1:]
            regression.update_items(data, state, prior.sd, inflations, record.envelope, rng)
        if plan.select_items:
            record.add("item_flip", *flip_items(data, state, prior, rng))
        self._given_allocation(state, prior, record, rng)
        for _ in range(0 if len(data.outside) or data.has_direct.any() else plan.scan_rounds):
            # One scan for each class. They keep the count, so their number may depend on it.
            run_scans(data, state, prior.sd, state.n_classes[0], self.work, rng)
            self._given_allocation(state, prior, record, rng)
        # From here the allocation is summed out, and stale until it is drawn again.
        if plan.max_leapfrog_steps:
            record.add(
                "hamiltonian", 1, self.hamiltonian(data, state, prior.sd, self.work, rng, tune)
            )
        tries = plan.birth_death_tries, plan.split_merge_tries
        if any(tries):
            scales = plan.birth_scale, plan.split_scale
            jumps.jump(data, state, prior, tries, scales, self.work, record.jumps, rng)
        if plan.reference or any(tries):
            record.add("reference_change", 1, change_reference(state, prior.sd, rng))
        return draw_counts(data, state, self.work, rng) if plan.allocation else np.nan

    def _given_allocation(
        self, state: State, prior: Prior, record: Record, rng: np.random.Generator
    ) -> None:
        data, plan = self.data, self.plan
        if plan.membership:
            inflation = plan.inflation[0]
            regression.update_membership(data, state, prior.sd, inflation, record.envelope, rng)
        if tries := plan.informed_tries:
            accepted = informed_split_merge(data, state, prior, tries, rng)
            record.add("informed_split_merge", tries, accepted)
