"""The likelihood written out plainly, from the tables of a fit, to check them against."""

import numpy as np
from scipy.special import log_softmax, logsumexp

COEFFICIENTS = ("membership_coef", "item_logit", "direct_coef")


class PlainModel:
    """For items coded 1, 2, ... and numeric covariates; ``theta`` is the coefficients in a row."""

    def __init__(self, fit, data, items):
        self.fit, self.data, self.items = fit, data.astype(float), items
        self.keys = [(name, at) for name in COEFFICIENTS for at in getattr(fit, name).index]
        self.columns = {"Intercept": 1.0, **{c: self.data[c].to_numpy() for c in data}}

    def column(self, name):
        return np.concatenate([getattr(self.fit, table)[name] for table in COEFFICIENTS])

    def log_probabilities(self, theta):
        shape = self.fit.n_classes, len(self.data)
        membership = np.zeros(shape)
        logits = {m: np.zeros((int(np.nanmax(self.columns[m])), *shape)) for m in self.items}
        for (name, at), value in zip(self.keys, theta, strict=True):
            if name == "membership_coef":
                membership[at[0]] += value * self.columns[at[1]]
            elif name == "item_logit":
                item, level = at[1].split("=")
                logits[item][int(level) - 1, at[0]] += value
            else:
                item, level, term = at.replace("|", "=").split("=")
                logits[item][int(level) - 1] += value * self.columns[term]
        return log_softmax(membership, 0), {m: log_softmax(v, 0) for m, v in logits.items()}

    def log_joint(self, theta):
        joint, items = self.log_probabilities(theta)
        for item, log_prob in items.items():
            for level, row in enumerate(log_prob, 1):
                joint = joint + row * (self.columns[item] == level)
        return joint

    def log_likelihood(self, theta):
        return logsumexp(self.log_joint(theta), axis=0).sum()

    def by_person(self, theta):
        """Class probabilities, then item probabilities in the order of the fit's table."""
        membership, items = self.log_probabilities(theta)
        profiles = np.concatenate(list(items.values())).swapaxes(0, 1)
        return np.exp(np.vstack([membership, *profiles]))

    def averages(self, theta):
        return self.by_person(theta).mean(axis=1)

    def among_members(self, theta):
        """(class, response) averages, and each person's influence on them."""
        chances, profiles = np.split(self.by_person(theta), [self.fit.n_classes])
        weights = (chances / chances.sum(axis=1, keepdims=True))[:, None]
        profiles = profiles.reshape(len(chances), -1, len(self.data))
        averages = (weights * profiles).sum(axis=2)
        return averages, weights * (profiles - averages[..., None])


def derivative(function, theta, steps):
    rows = [(function(theta + h) - function(theta - h)) / (2 * h.sum()) for h in np.diag(steps)]
    return np.transpose(rows)
