"""The RLCA on a tiny table, written out in plain NumPy with no code from the package.

States are batches: dictionaries of arrays with a leading draw axis, padded to the most classes.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import log_softmax, logsumexp


@dataclass(frozen=True, eq=False)
class TinyModel:
    answers: np.ndarray  # (person, item), -1 where missing
    n_levels: np.ndarray
    membership: np.ndarray  # with the intercept
    direct: np.ndarray
    direct_mask: np.ndarray
    count_prior: np.ndarray
    sd: float = 1.5
    inclusion_prob: float = 1.0

    @property
    def item_slices(self):
        ends = np.cumsum(self.n_levels)
        return [slice(end - size, end) for end, size in zip(ends, self.n_levels, strict=True)]

    def draw_prior(self, rng, size):
        slots, item = len(self.count_prior), np.repeat(range(len(self.n_levels)), self.n_levels)
        is_contrast = np.append(item[1:] == item[:-1], False)
        count = 1 + rng.choice(slots, size, p=self.count_prior)
        included = rng.random((size, len(self.n_levels))) < self.inclusion_prob
        beta = rng.normal(0, self.sd, (size, slots, self.membership.shape[1]))
        gamma = rng.normal(0, self.sd, (size, slots, len(item))) * is_contrast
        alpha = rng.normal(0, self.sd, (size, len(item), self.direct.shape[1]))
        return {
            "count": count,
            "included": included,
            "beta": beta * (np.arange(slots) < count[:, None] - 1)[..., None],
            "gamma": np.where(included[:, None, item], gamma, gamma[:, :1]),
            "alpha": alpha * self.direct_mask[item] * is_contrast[:, None],
        }

    def class_logp(self, state):
        """(draw, person, class)."""
        live = np.arange(len(self.count_prior)) < state["count"][:, None, None]
        logits = self.membership @ state["beta"].swapaxes(1, 2)
        return log_softmax(np.where(live, logits, -np.inf), axis=2)

    def joint_logp(self, state):
        """log P(class, answers) as (draw, person, class)."""
        logits = state["gamma"][:, None] + (self.direct @ state["alpha"].swapaxes(1, 2))[:, :, None]
        total = self.class_logp(state)
        for responses, answers in zip(self.item_slices, self.answers.T, strict=True):
            levels = np.moveaxis(logits[..., responses], 3, 0)  # NumPy sums a short axis slowly
            log_sum = np.log(sum(map(np.exp, levels)))
            for level, logit in enumerate(levels):
                total += (answers[:, None] == level) * (logit - log_sum)
        return total

    def draw_answers(self, gamma, alpha, rng):
        """Answers for ``gamma`` (..., person, response) of each person's own class."""
        logits = gamma + self.direct @ alpha.swapaxes(-1, -2) + rng.gumbel(size=gamma.shape)
        answers = np.stack([logits[..., part].argmax(axis=-1) for part in self.item_slices], -1)
        return np.where(self.answers < 0, -1, answers)

    def summarise(self, state):
        """Functions of the state, some of which depend on the reference class and the labels."""
        count, allocation, beta = state["count"], state["allocation"], state["beta"]
        draw, slots = np.arange(len(count)), np.arange(len(self.count_prior))
        own_gamma = state["gamma"][draw, allocation[:, 0]]
        reference_gamma = state["gamma"][draw, count - 1]
        alpha = state["alpha"].reshape(len(count), -1)
        columns = [
            count[:, None] == slots + 1,
            state["included"],
            allocation[:, 0] == allocation[:, -1],
            allocation[:, 0] == allocation[:, 1],
            (allocation == count[:, None] - 1).mean(axis=1),
            (allocation == 0).mean(axis=1),
            beta.sum(axis=1),
            (beta**2).sum(axis=1),
            beta[draw, allocation[:, 0]],
            *(np.hstack([values, values**2]) for values in (own_gamma, reference_gamma, alpha)),
        ]
        return np.column_stack(columns).astype(float)

    def integrate(self, rng, size):
        """Posterior means of `summarise` and their errors, from weighted draws of the prior."""
        weights, values = [], []
        for _ in range(size // 10_000):
            state = self.draw_prior(rng, 10_000)
            joint = self.joint_logp(state)
            state["allocation"] = (joint + rng.gumbel(size=joint.shape)).argmax(axis=2)
            weights.append(np.exp(logsumexp(joint, axis=2).sum(axis=1)))
            values.append(self.summarise(state))
        weights, values = np.concatenate(weights), np.concatenate(values)
        weights /= weights.sum()
        mean = weights @ values
        return mean, np.sqrt(weights**2 @ (values - mean) ** 2)
