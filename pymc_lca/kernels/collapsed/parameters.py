"""Draws of the class shares and item probabilities, for the steps that need them back."""

import numpy as np
from scipy.sparse import csr_array

from pymc_lca.kernels.collapsed.target import Target

_NEVER = -1e300  # the logit of "no answer"; finite, for an item that has no levels


def log_gamma_variates(shapes: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Logs of gamma variates, in a form that does not underflow for small shapes."""
    return np.log(rng.standard_gamma(shapes + 1)) - rng.standard_exponential(shapes.shape) / shapes


class Rows:
    """Rows of answers, as indicators of the levels given to the included items."""

    def __init__(self, target: Target, responses: np.ndarray, included: np.ndarray) -> None:
        self._target = target
        n_responses = int(target.no_answer[-1]) + 1
        used = (responses != target.no_answer) & included.astype(bool)
        starts = np.concatenate([[0], used.sum(axis=1).cumsum()])
        self._indicators = csr_array(
            (np.ones(starts[-1]), responses[used], starts), shape=(len(responses), n_responses)
        )
        self._transposed = self._indicators.T
        n_cells = (target.no_answer + 1 - target.first_response).astype(np.int64)
        self._item = np.repeat(np.arange(len(n_cells)), n_cells)

    def draw_parameters(
        self, members: np.ndarray, rng: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray]:
        """Log τ (up to a constant) and log θ (response, class), given (row, class) counts."""
        target = self._target
        log_shares = log_gamma_variates(members.sum(axis=0) + target.weight_concentration, rng)
        logits = log_gamma_variates(self._transposed @ members + target.item_concentration, rng)
        logits[target.no_answer] = _NEVER
        return log_shares, logits - np.logaddexp.reduceat(logits, target.first_response)[self._item]

    def class_probabilities(self, log_shares: np.ndarray, log_profiles: np.ndarray) -> np.ndarray:
        """(row, class)."""
        logits = self._indicators @ log_profiles + log_shares
        weights = np.exp(logits - logits.max(axis=1, keepdims=True))
        return weights / weights.sum(axis=1, keepdims=True)


def draw_classes(probabilities: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """One class for each row of ``probabilities``."""
    bounds = probabilities[:, :-1].cumsum(axis=1)
    return (bounds < rng.random((len(bounds), 1))).sum(axis=1)
