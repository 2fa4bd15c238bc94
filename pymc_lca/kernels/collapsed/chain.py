"""One draw of the collapsed sampler, on plain arrays."""

import numpy as np

from pymc_lca.kernels.collapsed.augmentation import Augmentation
from pymc_lca.kernels.collapsed.labels import count_bounds, draw_count, inherit_labels
from pymc_lca.kernels.collapsed.parameters import log_gamma_variates
from pymc_lca.kernels.collapsed.partition import allocate_state
from pymc_lca.kernels.collapsed.stream import seed_stream
from pymc_lca.kernels.collapsed.sweep import MOVES, Schedule, run_sweeps
from pymc_lca.kernels.collapsed.target import (
    Target,
    beta_subset_prior,
    fixed_subset_prior,
    log_count_and_occupied,
    log_count_terms,
)
from pymc_lca.kernels.collapsed.warm_up import FEWEST_PEOPLE, warm_up

Values = dict[str, np.ndarray]

_RATES = tuple(f"accept_{move}" for move in MOVES)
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
    return schedule._replace(split=2 * schedule.split, merge=2 * schedule.merge)


class Chain:
    """Maps ``n_classes``, ``allocation`` and ``included`` to their next values.

    Nothing is tuned and nothing carries over between calls, so one instance serves any number of
    chains.

    ``inclusion_prob`` is read from the values, unless ``beta_shapes`` gives it a Beta
    prior: then it is integrated out of the sweeps, drawn after them, and returned as
    ``inclusion_logit``.
    """

    def __init__(
        self,
        target: Target,
        count_prior: np.ndarray,
        schedule: Schedule,
        sweeps: int,
        permute: bool = True,
        beta_shapes: tuple[float, float] | None = None,
    ) -> None:
        self.target, self.schedule, self.sweeps = target, schedule, sweeps
        self.permute, self.beta_shapes = permute, beta_shapes
        self.warms_up = True
        self._state, self._work = allocate_state(target)
        self._count_prior, self._augment = count_prior, Augmentation(target)
        self.rounds = sweeps * self._augment.rounds_per_sweep()
        n_people, n_items = target.responses.shape
        prior = (count_prior, n_people, target.weight_concentration)
        self._log_count_terms = log_count_terms(*prior)
        self._count_bounds = count_bounds(log_count_and_occupied(*prior))
        self._log_subset_prior = np.zeros(n_items + 1)
        self._inclusion_prob = np.nan  # that `_log_subset_prior` was last computed from
        if beta_shapes:
            self._log_subset_prior = beta_subset_prior(n_items, beta_shapes)
        rates = (name for name, move in zip(_RATES, MOVES, strict=True) if getattr(schedule, move))
        self.statistics = ("score", "n_occupied", *rates)

    def compile(self) -> None:
        """Compile the sweep, or load it from the cache, without running a move."""
        self._run(0, np.zeros(1, np.uint64))

    def __call__(
        self, values: Values, rng: np.random.Generator, first: bool = False, tune: bool = False
    ) -> tuple[Values, dict[str, float]]:
        state = self._state
        self._load(values, first)
        if first and tune and self.warms_up and len(state.slot) >= FEWEST_PEOPLE:
            state.slot[:] = warm_up(self.target, self._count_prior, state.slot, rng)
        elif self.rounds:
            count = int(values["n_classes"])
            state.slot[:] = self._augment(state.slot, count, state.included, self.rounds, rng)
        score, outcomes = self._run(self.sweeps, seed_stream(rng))
        n_occupied = int(state.n_occupied[0])
        count = draw_count(self._count_bounds[n_occupied], rng)
        if self.permute:
            labels = np.arange(count, dtype=np.int8)
            rng.shuffle(labels)
        else:
            old_count = int(values["n_classes"])
            labels = inherit_labels(state.slot, values["allocation"], old_count, count, rng)
        new = {
            "n_classes": np.array(count),
            "allocation": labels.take(state.slot),
            "included": state.included.astype(np.int8),
        }
        score += self._log_count_terms[count - 1] + self._finish_inclusion(new, rng)
        made = zip(_RATES, outcomes.tolist(), strict=True)
        rates = {name: done / tried for name, (done, tried) in made if tried}
        return new, {"score": score, "n_occupied": n_occupied, **rates}

    def _load(self, values: Values, first: bool) -> None:
        if first:
            self._check_start(int(values["n_classes"]), values["allocation"])
        self._state.slot[:] = values["allocation"]
        if "included" in values:
            self._state.included[:] = values["included"]
            if not self.beta_shapes and float(values["inclusion_prob"]) != self._inclusion_prob:
                self._inclusion_prob = probability = float(values["inclusion_prob"])
                self._log_subset_prior = fixed_subset_prior(len(self._state.included), probability)

    def _check_start(self, count: int, allocation: np.ndarray) -> None:
        """The kernels do not check their indices, and a start can come from the user."""
        if count not in 1 + np.flatnonzero(self._log_count_terms > -np.inf):
            raise ValueError(f"A chain starts at {count} classes, which the prior rules out.")
        if not 0 <= allocation.min() <= allocation.max() < count:
            raise ValueError(
                f"A chain starts at {count} classes, so its allocation must lie between 0 and "
                f"{count - 1}. Give `initvals` for both n_classes and allocation."
            )

    def _run(self, n_sweeps: int, stream: np.ndarray) -> tuple[float, np.ndarray]:
        outcomes = np.zeros((len(MOVES), 2))
        arguments = (self.target, self._state, self._work, self.schedule, self._log_subset_prior)
        return run_sweeps(*arguments, n_sweeps, stream, outcomes), outcomes

    def _finish_inclusion(self, new: Values, rng: np.random.Generator) -> float:
        """Draw the inclusion probability if it is ours; returns the included items' log prior."""
        n_included = np.count_nonzero(self._state.included)
        if not self.beta_shapes:
            return float(self._log_subset_prior[n_included])
        counts = np.array([n_included, len(self._state.included) - n_included])
        logs = log_gamma_variates(counts + self.beta_shapes, rng)
        new["inclusion_logit"] = np.array(logs[0] - logs[1])
        return float(counts @ (logs - np.logaddexp(*logs)))
