"""Categorical distributions with categories along the first axis and people innermost."""

import numpy as np


def softmax(logits: np.ndarray) -> np.ndarray:
    """Probabilities along the first axis."""
    weights = np.exp(logits - logits.max(axis=0))
    return weights / weights.sum(axis=0)


def draw_categories(logits: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """One category from 0 for each column of logits against a last category."""
    cumulative = np.exp(logits - (top := logits.max(axis=0, initial=0.0)))
    for row in range(1, len(cumulative)):  # much faster than cumsum along a short first axis
        cumulative[row] += cumulative[row - 1]
    total = cumulative[-1:].sum(axis=0) + np.exp(-top)
    return (cumulative <= rng.random(len(total)) * total).sum(axis=0)
