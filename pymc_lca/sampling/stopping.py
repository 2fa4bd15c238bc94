"""How long a run is: a warm-up until the chains meet, and draws until the check passes.

Every decision depends on the draws alone, never on the clock, so a seed fixes the whole run.
"""

import math
import numbers
from dataclasses import dataclass
from typing import Any, Protocol

from pymc_lca.interrupts import Interrupts
from pymc_lca.models.arguments import whole_number
from pymc_lca.posterior.checks.convergence import judge
from pymc_lca.results.trees import build_result
from pymc_lca.sampling.draws import Groups, appended, shape_of, thinned, thinning_of, with_run

# Below this many draws a chain, R-hat and the effective size are too noisy to stop on.
_FIRST_CHECK = 200
# The default cap allows for an autocorrelation time of 200 draws in four chains.
_CAP_PER_EFFECTIVE_DRAW, _LOWEST_CAP = 50, 20_000
# The warm-up doubles until its second half has this R-hat, or it is this share of the cap.
_WARM_R_HAT, _WARM_UP_SHARE = 1.1, 0.25
# A run to a target is thinned to this size, but never below the draws that the target needs.
_MOST_BYTES, _KEPT_PER_EFFECTIVE_DRAW, _FEWEST_KEPT = 2**28, 5, 500


class Default(int):
    """A default that can be told from the same number given by the caller."""


@dataclass(frozen=True)
class Length:
    """In draws of each chain. Resuming counts only new ones."""

    draws: int  # with a target, the fewest
    tune: int | None  # None: until the chains agree
    target_ess: float | None = None
    max_draws: int = 0
    longest_warm_up: int = 0

    @classmethod
    def of(cls, draws: Any, tune: Any, target_ess: Any = None, max_draws: Any = None) -> "Length":
        """From the arguments of `sample`."""
        least, fixed_tune = whole_number(draws, "draws"), whole_number(tune, "tune", least=0)
        if target_ess is None:
            if max_draws is not None:
                raise ValueError("`max_draws` caps a run to a `target_ess`. Give that, or `draws`.")
            return cls(least, fixed_tune)
        is_number = isinstance(target_ess, numbers.Real) and not isinstance(target_ess, bool)
        if not is_number or not 0 < target_ess < math.inf:
            raise ValueError(f"`target_ess` must be a positive number, not {target_ess!r}.")
        least = 0 if isinstance(draws, Default) else least
        if max_draws is None:
            max_draws = max(math.ceil(_CAP_PER_EFFECTIVE_DRAW * target_ess), _LOWEST_CAP, least)
        cap = whole_number(max_draws, "max_draws")
        if cap < least:
            raise ValueError(f"`max_draws` is {cap}, which is less than the {least} of `draws`.")
        warm_up = None if isinstance(tune, Default) else fixed_tune
        return cls(least, warm_up, float(target_ess), cap, int(cap * _WARM_UP_SHARE))

    def first_check(self, n_chains: int) -> int:
        return max(self.draws, _FIRST_CHECK, math.ceil((self.target_ess or 0) / n_chains))

    def fewest_kept(self, n_chains: int) -> int:
        """The draws of each chain that must fit in memory."""
        if self.target_ess is None:
            return self.draws
        needed = math.ceil(_KEPT_PER_EFFECTIVE_DRAW * self.target_ess / n_chains)
        return min(max(needed, _FEWEST_KEPT, self.draws), self.max_draws)


class Chains(Protocol):
    """Chains that go on from where they stopped. After Ctrl-C they return less, or nothing."""

    n_chains: int
    growth: tuple[float, float]  # least and most between checks; more where a restart costs more
    n_watched: int  # draws that are judged of each warm-up; the first is twice as long
    tunes_while_watched: bool

    def warm_up(self, unseen: int, watched: int, thin: int) -> Groups:
        """Tune for ``unseen`` draws, then return ``watched`` more, each the last of ``thin``."""

    def draw(self, tune: int, draws: int, thin: int, note: str) -> Groups:
        """Tune, then return ``draws`` draws, each the last of ``thin``."""


def run_for(length: Length, chains: Chains, interrupts: Interrupts, earlier: Groups) -> Groups:
    """The earlier draws and the new ones; without a posterior if Ctrl-C came before any."""
    if length.target_ess is None:
        return appended(
            earlier, chains.draw(length.tune or 0, length.draws, thinning_of(earlier)[1], "")
        )
    start = thinning_of(earlier)[0]
    groups = _warm_up(length, chains, interrupts) if length.tune is None else earlier
    tune, note, end = length.tune or 0, "", start + length.max_draws
    most_kept = max(
        length.fewest_kept(chains.n_chains), _FEWEST_KEPT, shape_of(earlier)[1] + length.draws
    )
    least = max(start + length.draws, length.first_check(chains.n_chains))
    while not interrupts.presses:
        taken, thin = thinning_of(groups)
        if taken >= least:
            verdict = judge(build_result(groups), length.target_ess)
            if not verdict.failed:
                break
            note = _what_is_lacking(verdict.smallest_ess, length.target_ess)
            goal = taken * _growth(verdict.smallest_ess, length.target_ess, *chains.growth)
        else:
            goal = least
        draws = min(math.ceil((goal - taken) / thin), (end - taken) // thin)
        if draws <= 0:
            break
        room = max(most_kept, _draws_that_fit(groups)) - shape_of(groups)[1]
        if room <= 0:
            halved = thinned(groups, 2)
            remainder = taken - shape_of(halved)[1] * 2 * thin
            groups = with_run(halved, thin=2 * thin, remainder=remainder)
        else:
            groups, tune = appended(groups, chains.draw(tune, min(draws, room), thin, note)), 0
    return groups


def _warm_up(length: Length, chains: Chains, interrupts: Interrupts) -> Groups:
    """Double the warm-up until the chains agree. Returns its last draws if they may be kept."""
    n_watched = min(chains.n_watched, length.max_draws)
    thin, watched = 1, chains.warm_up(chains.n_watched, n_watched, 1)
    while not interrupts.presses and 4 * thin * n_watched <= length.longest_warm_up:
        if not (judge(build_result(watched)).table["r_hat"] > _WARM_R_HAT).any():
            break
        thin *= 2
        watched = chains.warm_up(0, n_watched, thin)
    return {} if chains.tunes_while_watched else watched


def _growth(ess: float, target: float, least: float, most: float) -> float:
    """As much as the effective size asks for. If only R-hat fails, nothing says how much."""
    if not 0 < ess < target:
        return math.sqrt(least * most)
    return min(max(target / ess, least), most)


def _draws_that_fit(groups: Groups) -> int:
    length = shape_of(groups)[1]
    return length and _MOST_BYTES * length // groups["posterior"].nbytes


def _what_is_lacking(ess: float, target: float) -> str:
    return f"{ess:,.0f} of {target:,.0f} effective" if ess < target else "until the chains agree"
