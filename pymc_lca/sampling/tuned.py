"""What tuning found, kept with a result so that `resume` need not find it again."""

import base64
import io
import zipfile
from typing import Any

import numpy as np

from pymc_lca.sampling.draws import Groups

Tuned = list[dict[str, np.ndarray]]  # for each chain

# An attribute of the posterior, so that the groups stay those of ``pm.sample``.
_ATTRIBUTE = "lca_tuned"
# Beyond this, tuning again is better than a result that carries so much.
_MOST_BYTES = 2**22


def with_tuned(groups: Groups, tuned: Tuned) -> Groups:
    if not (tuned and tuned[0]):
        return groups
    posterior = groups["posterior"].copy()
    posterior.attrs.pop(_ATTRIBUTE, None)
    if sum(values.nbytes for chain in tuned for values in chain.values()) <= _MOST_BYTES:
        arrays: dict[str, Any] = {"chain": posterior["chain"].values}
        arrays |= {name: np.stack([chain[name] for chain in tuned]) for name in tuned[0]}
        np.savez_compressed(stream := io.BytesIO(), **arrays)
        posterior.attrs[_ATTRIBUTE] = base64.b64encode(stream.getvalue()).decode()
    return {**groups, "posterior": posterior}


def read_tuned(groups: Groups) -> Tuned:
    """Empty unless it is there for every chain of the posterior."""
    posterior = groups["posterior"]
    try:
        with np.load(io.BytesIO(base64.b64decode(posterior.attrs[_ATTRIBUTE]))) as file:
            arrays = dict(file)
        labels = arrays.pop("chain").tolist()
        places = [labels.index(label) for label in posterior["chain"].values]
    except (KeyError, ValueError, EOFError, zipfile.BadZipFile):
        return []
    return [{name: values[place] for name, values in arrays.items()} for place in places]
