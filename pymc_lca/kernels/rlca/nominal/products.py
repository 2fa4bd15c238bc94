"""Finding the partial products that many patterns share, for `tabulated`."""

import numpy as np

from pymc_lca.kernels.rlca.patterns import Patterns, Products, first_of_each, number_rows

# Products are not rescaled. Up to this many nats of answers, one that underflows in every class
# takes coefficients of no posterior weight.
_MOST_INFORMATION = 250.0
# A shared product costs about as much as this many uses of it save.
_FEWEST_USES = 5
# More rows for one factor would leave the processor's cache.
_MOST_ROWS = 1024


def can_tabulate(data: Patterns) -> bool:
    information = np.log(np.maximum(np.diff(data.first_response), 1)).sum()
    return not data.has_direct.any() and information <= _MOST_INFORMATION


def find_products(data: Patterns, *, share: bool = True) -> Products:
    """Join neighbouring factors, again and again, while their combinations are few."""
    ones, groups = len(data.item_of), data.membership_groups
    columns = [
        np.where(answers < 0, ones, np.int32(first) + answers).astype(np.int32)
        for first, answers in zip(data.first_response, data.answers, strict=False)
    ]
    columns.append(ones + 1 + groups.of_pattern)
    n_rows, parents = ones + 1 + len(groups.weights), [np.zeros((0, 2))]
    most, before = min(len(data.weights) // _FEWEST_USES, _MOST_ROWS), 0
    while share and len(columns) != before:
        waiting, columns, before = columns, [], len(columns)
        while waiting:
            pair = np.column_stack(waiting[-2:])
            numbers = number_rows(pair)
            if len(waiting) < 2 or numbers.max() >= most:
                columns.append(waiting.pop())
                continue
            parents.append(pair[first_of_each(numbers)])
            columns.append((n_rows + numbers).astype(np.int32))
            n_rows, waiting = n_rows + len(parents[-1]), waiting[:-2]
    return Products(factors=np.column_stack(columns), parents=np.concatenate(parents))
