"""A cheap refresh of the intercepts of items without direct effects.

The proposal is the posterior under a Dirichlet prior of about the same spread as the normal
prior on the logits. The likelihood cancels, and the Metropolis ratio is that of the two priors.
"""

import numpy as np

from pymc_lca.kernels.jit import inline, kernel
from pymc_lca.kernels.rlca.blocks import list_cells
from pymc_lca.kernels.rlca.patterns import Patterns
from pymc_lca.kernels.rlca.state import State, accepts
from pymc_lca.kernels.vector import exp, log


@inline
def matching_concentration(sd: float) -> float:
    """The a for which the logit of a Beta(a, a) variable has roughly this standard deviation."""
    return max(1.41 / sd + 0.6 / sd**2, 0.1)


@inline
def log_prior_ratio(logits: np.ndarray, concentration: float, sd: float) -> float:
    """The normal over the Dirichlet density, both on the logit scale and up to a constant."""
    top, total, value = 0.0, 0.0, 0.0
    for logit in logits:
        top = max(top, logit)
    for logit in logits:
        total += exp(logit - top)
        value -= 0.5 * (logit / sd) ** 2 + concentration * logit
    return value + concentration * len(logits) * (top + log(total))


@kernel
def refresh_plain_items(data: Patterns, state: State, sd: float, rng: np.random.Generator) -> None:
    n_classes, concentration = state.n_classes[0], matching_concentration(sd)
    cells = list_cells(data.direct_groups, state.counts[:n_classes])
    tallies, proposal = np.zeros((n_classes, len(state.alpha))), np.empty(len(state.alpha))
    for cell in range(len(cells.size)):
        tally, pattern = tallies[cells.klass[cell]], cells.pattern[cell]
        for item in range(len(data.answers)):
            level = data.answers[item, pattern]
            if level >= 0:
                tally[data.first_response[item] + level] += cells.size[cell]
    for item in range(len(data.answers)):
        first, last = data.first_response[item], data.first_response[item + 1]
        if data.has_direct[item] or not state.included[item]:
            continue
        for klass in range(n_classes):
            for response in range(first, last):
                proposal[response] = rng.standard_gamma(tallies[klass, response] + concentration)
            for response in range(first, last - 1):
                proposal[response] = log(proposal[response] / proposal[last - 1])
            proposal[last - 1] = 0.0
            ratio = log_prior_ratio(proposal[first:last], concentration, sd)
            ratio -= log_prior_ratio(state.gamma[klass, first:last], concentration, sd)
            if accepts(ratio, rng):
                for response in range(first, last):
                    state.gamma[klass, response] = proposal[response]
