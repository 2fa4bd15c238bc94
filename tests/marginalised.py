"""The RLCA as a user would write it in PyMC, with the class summed out: the peer for NUTS."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt


def marginalised_rlca(answers, membership, direct, n_classes, prior_sd=3.0, outcome_logp=None):
    """Adds beta, gamma and alpha to the current model. All items have the same levels.

    ``membership`` includes the intercept. ``outcome_logp`` is an extra (person, class) term.
    """
    n_items, n_levels = answers.shape[1], answers.max() + 1
    beta = pm.Normal("beta", 0, prior_sd, shape=(n_classes - 1, membership.shape[1]))
    gamma = pm.Normal("gamma", 0, prior_sd, shape=(n_classes, n_items, n_levels - 1))
    logits = gamma[None]
    if direct.shape[1]:
        alpha = pm.Normal("alpha", 0, prior_sd, shape=(direct.shape[1], n_items, n_levels - 1))
        logits = logits + pt.tensordot(direct, alpha, axes=1)[:, None]
    chosen = (answers[:, None, :, None] == np.arange(n_levels - 1)).astype(float)
    by_item = (chosen * logits).sum(axis=-1) - pt.log1p(pt.exp(logits).sum(axis=-1))
    class_logits = pt.concatenate([membership @ beta.T, np.zeros((len(answers), 1))], axis=1)
    joint = pt.special.log_softmax(class_logits, axis=1) + by_item.sum(axis=-1)
    if outcome_logp is not None:
        joint = joint + outcome_logp
    pm.Potential("answers", pt.logsumexp(joint, axis=1))
