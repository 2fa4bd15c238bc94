"""The relabelling methods by name, with what each needs."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from pymc_lca.relabelling import subsets
from pymc_lca.relabelling.allocation_cost import allocation_cost
from pymc_lca.relabelling.avp import avp
from pymc_lca.relabelling.data_based import data_based
from pymc_lca.relabelling.draws import Draws
from pymc_lca.relabelling.ecr import ecr, ecr_iterative
from pymc_lca.relabelling.hpd import hpd
from pymc_lca.relabelling.kl import kl
from pymc_lca.relabelling.online import online
from pymc_lca.relabelling.order import order
from pymc_lca.relabelling.sjw import sjw


@dataclass(frozen=True)
class Method:
    run: Callable[[Draws, np.random.Generator], np.ndarray]
    needs: tuple[str, ...] = ()  # optional fields of `Draws`
    max_classes: int | None = None


METHODS = {
    "allocation": Method(allocation_cost, ("allocation",)),
    "avp": Method(avp, ("allocation",), subsets.MAX_CLASSES),
    "data_based": Method(data_based, ("allocation", "data")),
    "ecr": Method(ecr, ("allocation",)),
    "ecr_iterative": Method(ecr_iterative, ("allocation",)),
    "hpd": Method(hpd, ("probabilities", "modes")),
    "kl": Method(kl, ("probabilities",)),
    "online": Method(online),
    "order": Method(order),
    "sjw": Method(sjw, ("allocation", "log_joint"), subsets.MAX_CLASSES),
}
DEFAULT_METHOD = "allocation"


def choose_method(name: str, n_classes: int) -> Method:
    """The method of that name, if it can handle so many classes."""
    if not isinstance(name, str) or name not in METHODS:
        raise ValueError(f"Unknown relabelling method {name!r}. Choose from {list(METHODS)}.")
    method = METHODS[name]
    if method.max_classes is not None and n_classes > method.max_classes:
        raise ValueError(
            f"method={name!r} handles at most {method.max_classes} classes, and there are "
            f"{n_classes}. Use method='ecr_iterative' or method='kl', which have no limit."
        )
    return method


def find_permutation(name: str, draws: Draws, rng: np.random.Generator) -> np.ndarray:
    """(draw, class) the raw label that becomes each class."""
    method = choose_method(name, draws.n_classes)
    lacking = [field for field in method.needs if getattr(draws, field) is None]
    if lacking:
        raise ValueError(f"method={name!r} needs {' and '.join(lacking)}.")
    if draws.n_classes == 1:
        return np.zeros((draws.n_draws, 1), dtype=np.intp)
    return method.run(draws, rng)
