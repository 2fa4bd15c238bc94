"""From a partition back to a count and a labelled allocation.

Given K occupied classes, the count has probabilities proportional to the terms of V(K) (see
`target.py`), and every way to give the classes different labels is equally likely.
"""

from pymc_lca.kernels.collapsed.partition import Partition
from pymc_lca.kernels.collapsed.target import Target
from pymc_lca.kernels.matching import match_greedily
from pymc_lca.kernels.records import Indices, Matrix, SmallIndices
from pymc_lca.kernels.routines import routine
from pymc_lca.kernels.stream import Stream, random_below, uniform


@routine(cold=True)
def draw_count(target: Target, n_occupied: int, stream: Stream) -> int:
    bounds = target.count_bounds[n_occupied]
    threshold, count = uniform(stream) * bounds[-1], 1
    while count < len(bounds) and bounds[count - 1] < threshold:
        count += 1
    return count


@routine(cold=True)
def shuffle_in(labels: Indices, first: int, stream: Stream) -> None:
    """Swap each label from ``first`` on with a random one up to itself, as Fisher and Yates do."""
    for label in range(first, len(labels)):
        other = random_below(stream, label + 1)
        for slot in range(len(labels)):
            if labels[slot] == label or labels[slot] == other:
                labels[slot] = label + other - labels[slot]


@routine(cold=True, optional=True)
def inherit_labels(
    state: Partition, old: SmallIndices, labels: Indices, cost: Matrix, stream: Stream
) -> None:
    """A label for each slot: where possible, the one that most of its people had.

    No choice here prefers one old label to another. So labels that were uniformly random before
    still are, once the new ones are shuffled in.
    """
    for slot in range(len(labels)):
        for label in range(len(labels)):
            cost[slot, label] = uniform(stream)  # only breaks ties
    for person in range(len(old)):
        if old[person] < len(labels):
            cost[state.slot[person], old[person]] -= 1.0
    match_greedily(cost, labels)
