"""The compiled overlap of two binned samples. Cells are numbered so that only occupied ones need be held."""

import numpy as np

from uqcore import Array, kernel


@kernel
def _number_cells(values: Array, edges: Array, cells: Array) -> None:
    """Add one axis to the cell numbers. A value on an inner edge belongs to the cell above."""
    for i in range(len(values)):
        cells[i] *= len(edges) + 1
    for edge in edges:
        for i in range(len(values)):
            cells[i] += values[i] >= edge


@kernel
def overlaps(start: int, stop: int, observed: Array, simulated: Array, edges: Array, out: Array) -> None:
    """Fill `out` with the sum of `sqrt(P_obs P_sim)`, for `(d, n)`, `(batch, d, m)` and `(batch or 1, d, bins - 1)`."""
    n, m = observed.shape[1], simulated.shape[2]
    ours, theirs = np.zeros(n, np.int64), np.zeros(m, np.int64)
    slots = 1
    while slots < 4 * n:
        slots *= 2
    # An open hash table of the observed cells: one that holds no observation adds nothing to the sum.
    keys, counts = np.empty(slots, np.int64), np.zeros((2, slots))
    for row in range(start, stop):
        grid = edges[row if len(edges) > 1 else 0]
        ours.fill(0)
        theirs.fill(0)
        keys.fill(-1)
        counts.fill(0.0)
        for axis in range(len(observed)):
            _number_cells(observed[axis], grid[axis], ours)
            _number_cells(simulated[row, axis], grid[axis], theirs)
        for side, cells in enumerate((ours, theirs)):
            for cell in cells:
                slot = (cell * 40503) & (slots - 1)
                while keys[slot] != cell and keys[slot] != -1:
                    slot = (slot + 1) & (slots - 1)
                if side == 0:
                    keys[slot] = cell
                counts[side, slot] += 1
        total = 0.0
        for k in range(slots):
            total += np.sqrt(counts[0, k] * counts[1, k])
        out[row] = total / np.sqrt(n * m)
