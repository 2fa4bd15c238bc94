"""The verdict that every sampler move must pass.

A check records functions of the chain's state and compares their means with values known
independently: from enumeration, brute-force integration, or direct draws from the joint
distribution (Geweke 2004). Differences are judged in Monte Carlo standard errors.
"""

import numpy as np

# Two-sided 7e-6 under normality, so a few thousand comparisons hold together by chance.
MAX_STANDARD_ERRORS = 4.5
N_BATCHES = 100


class NotExactError(AssertionError):
    """The chain's means are not the target's."""


def mean_and_error(trace):
    """Means over the first axis of a correlated trace, with batch-means standard errors."""
    trace = np.asarray(trace, dtype=float)
    length = len(trace) // N_BATCHES
    batches = trace[: length * N_BATCHES].reshape(N_BATCHES, length, *trace.shape[1:]).mean(axis=1)
    return batches.mean(axis=0), batches.std(axis=0, ddof=1) / np.sqrt(N_BATCHES)


def assert_exact(trace, expected, expected_error=0.0, *, max_error=None):
    """Each column of ``trace`` has the ``expected`` mean, itself known to ``expected_error``.

    ``max_error`` bounds the standard errors, so that a chain too slow to tell cannot pass.
    """
    mean, error = mean_and_error(trace)
    error = np.hypot(error, expected_error)
    if max_error is not None:
        assert np.max(error) <= max_error, f"too noisy to judge: error {np.max(error):.3g}"
    scores = np.abs(mean - expected) / np.maximum(error, 1e-12)
    if not np.all(scores <= MAX_STANDARD_ERRORS):
        worst = int(np.argmax(np.nan_to_num(scores, nan=np.inf)))
        raise NotExactError(
            f"column {worst} has mean {np.ravel(mean)[worst]:.5g}, expected "
            f"{np.ravel(np.broadcast_to(expected, np.shape(mean)))[worst]:.5g}: "
            f"{np.ravel(scores)[worst]:.1f} standard errors apart"
        )


def assert_joint_distribution(draw_joint, move, redraw_data, summarise, rng, n_draws):
    """Geweke's test: alternating ``move`` with fresh data keeps the joint distribution.

    ``draw_joint(rng)`` gives a state (unknowns and data) from the model; ``move(state, rng)`` and
    ``redraw_data(state, rng)`` return the next state; ``summarise(state)`` gives a vector.
    """
    direct = [summarise(draw_joint(rng)) for _ in range(n_draws)]
    state, chained = draw_joint(rng), []
    for _ in range(n_draws):
        state = move(state, rng)
        chained.append(summarise(state))
        state = redraw_data(state, rng)
    assert_exact(chained, *mean_and_error(direct))
