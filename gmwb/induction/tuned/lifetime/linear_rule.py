"""A date's rule as a matrix, for a holder who has nothing to weigh.

Her value just before a date is linear in the splines just after it. So the samples between the
nodes can be summed up once, and not on every date.
"""

from typing import NamedTuple

import numpy as np

from gmwb.induction.general.sampling import Samples
from gmwb.induction.general.tables import ENDED, Tables
from gmwb.numerics.compute import Floats, Integers, kernel, larger
from gmwb.numerics.spline import CURVATURE, VALUE, Splines

SAMPLED, AT_NODE = range(2)
"""A node's two sums: of the value with the weights `Samples.by_value`, and of its own alone."""


class LinearRule(NamedTuple):
    """Rows are (kind, column, sum, node), and entries point to a spline's (column, part, node)."""

    starts: Integers
    """[row]: its first entry. There are no rows if the holder weighs her choices."""
    entries: Integers
    weights: Floats
    cash: Floats
    on_death: Floats

    @classmethod
    def of(cls, tables: Tables, samples: Samples, splines: Splines) -> "LinearRule":
        columns = tables.cash.shape[1]
        nodes = len(splines.nodes)
        rows = len(tables.options) * columns * 2 * nodes * bool((tables.options <= 1).all())
        most = 8 * 2 * int(np.diff(tables.starts).max())  # nodes, parts and choices to a row
        while True:
            entries = np.empty(rows * most, np.uint32)
            rule = cls(
                np.zeros(rows + 1, np.int64), entries, np.empty(len(entries)), *np.zeros((2, rows))
            )
            if not rows or _fill(rule, tables, samples, splines, np.zeros((columns, 2, nodes))):
                return rule
            most *= 2


@kernel
def _fill(
    rule: LinearRule, tables: Tables, samples: Samples, splines: Splines, dense: Floats
) -> bool:
    """Returns whether the entries had room. `dense` is scratch for one row, and starts at 0."""
    columns, _, nodes = dense.shape
    flat = dense.reshape(dense.size)
    count = 0
    for row in range(len(rule.cash)):
        kind, column, node = row // (2 * columns * nodes), row // (2 * nodes) % columns, row % nodes
        at_node = row // nodes % 2 == AT_NODE
        first = samples.per_cell * (node if at_node else samples.lowest[node])
        width = 1 if at_node else samples.by_value.shape[1]
        for sample in range(first, min(first + width, len(samples.wealth))):
            share = 1.0 if at_node else samples.by_value[node, sample - first]
            rule.on_death[row] += share * tables.on_death[kind, column, sample]
            for choice in range(tables.starts[kind], tables.starts[kind + 1]):
                is_option = choice < tables.starts[kind] + tables.options[kind]
                at = choice, column, sample
                weight = share * (tables.rationality[kind] if is_option else tables.chance[at])
                rule.cash[row] += weight * tables.cash[at]
                lands = tables.whole_column[choice, column]
                if weight != 0 and lands != ENDED:
                    weight *= tables.scale[at]
                    cell, place = np.int64(tables.cell[at]), tables.place[at]
                    sag = larger(1 - place, 0.0) * place * splines.table[cell].curvature_scale
                    dense[lands, VALUE, cell] += weight * (1 - place)
                    dense[lands, VALUE, cell + 1] += weight * place
                    dense[lands, CURVATURE, cell] -= weight * sag * (2 - place)
                    dense[lands, CURVATURE, cell + 1] -= weight * sag * (1 + place)
        if count + len(flat) > len(rule.entries):
            return False
        for entry in range(len(flat)):
            if flat[entry]:
                rule.entries[count] = entry
                rule.weights[count] = flat[entry]
                flat[entry] = 0.0
                count += 1
        rule.starts[row + 1] = count
    return True
