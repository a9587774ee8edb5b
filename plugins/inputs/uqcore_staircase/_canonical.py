"""The range of each central moment on [0, 1], given those before it.

A moment's relative place in its range is its canonical moment, so every point of the unit cube is a feasible set of
moments. The prior that is flat over all feasible sets has independent canonical moments `Beta(5 - j, 5 - j)`.
"""

import numpy as np

from uqcore import Array


def next_range(earlier: list[Array]) -> tuple[Array | float, Array | float]:
    """The least and greatest mean, variance, third or fourth central moment, after zero to three `earlier` ones."""
    if not earlier:
        return 0.0, 1.0
    below, above = earlier[0], 1 - earlier[0]
    widest = below * above
    if len(earlier) == 1:
        return 0.0, widest
    m2 = earlier[1]
    if len(earlier) == 2:
        return m2 * (m2 / below - below), m2 * (above - m2 / above)
    m3, lean = earlier[2], above - below
    with np.errstate(divide="ignore", invalid="ignore"):
        return m3**2 / m2 + m2**2, widest * m2 + lean * m3 - (m3 - lean * m2) ** 2 / (widest - m2)
