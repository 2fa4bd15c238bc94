"""How much of each move a draw gets.

Effort follows a model of the cost and never a clock, so that a seed fixes the draws.
"""

from collections.abc import Collection

from pymc_lca.kernels.rlca.dense import dense_size
from pymc_lca.kernels.rlca.informed import MAX_MEMBERS
from pymc_lca.kernels.rlca.patterns import Patterns
from pymc_lca.kernels.rlca.plan import Plan


def full_plan(
    data: Patterns, updated: Collection[str], fixed: int | None, *, move_labels: bool
) -> Plan:
    """Every move that changes only the ``updated`` parts of the state."""
    allocation, jumps = "allocation" in updated, "n_classes" in updated
    labelled = {"beta", "gamma"} <= set(updated) and allocation
    everything, selects = labelled and "alpha" in updated, "included" in updated
    large = len(data.weights) > 20_000
    return Plan(
        largest_boost=5 if jumps and not large else 1,
        membership="beta" in updated,
        items="gamma" in updated,
        block_share=0.1,
        select_items=selects,
        allocation=allocation,
        reference=labelled and move_labels,
        rounds=(1 if data.has_direct.any() or large else 3) if jumps else 1,
        informed_tries=2 * (jumps and data.n_people <= 2 * MAX_MEMBERS),
        birth_death_tries=(2 if large else 16) * jumps,
        split_merge_tries=int(jumps),
        leapfrog_steps=(5 if large else 20) * everything,
        dense=everything
        and not (selects or large)
        and 0 < dense_size(data, fixed or 0) * bool(fixed) <= 300,
    )
