"""A search for failure regions that pays no heed to the slope of the margin."""

import numpy as np

from uqcore import Array, LimitState, blocks
from uqcore.numerics import crank_nicolson_move

_WIDENINGS = (1.4, 1.8, 2.2, 2.7, 3.3, 4.0)
_MOST_CHAINS = 2000


def search_widely(limit_state: LimitState, most_runs: int, rng: np.random.Generator) -> tuple[Array, int]:
    """Failures from all regions, though not in their true proportions, and the number of chains they came from.

    The scatter is widened until enough runs fail. Near regions are hit first, whichever way the margin slopes.
    Chains then carry those failures inwards, to where each region's probability lies.
    """
    limit = limit_state.calls + most_runs
    moves = 20 + min(limit_state.dim, 80)
    wanted = min(max(most_runs // (2 * moves), 5), _MOST_CHAINS)
    z, margins = np.empty((0, limit_state.dim)), np.empty(0)
    for widening in _WIDENINGS:
        limit_state.report(f"searching for failures with the scatter {widening:g} times wider")
        for rows in blocks(most_runs // (2 * len(_WIDENINGS)), limit_state.dim):
            points = widening * rng.standard_normal((rows.stop - rows.start, limit_state.dim))
            found = limit_state(points)
            z, margins = (
                np.concatenate([z, points[found <= 0]])[:wanted],
                np.append(margins, found[found <= 0])[:wanted],
            )
        if len(z) == wanted:
            break
    if not len(z):
        return z, 0
    moves = min((limit - limit_state.calls) // len(z), 4 * moves)
    kept, step = [], 0.5
    for left in range(moves, 0, -1):
        limit_state.report("following failures inwards")
        z, margins, step = crank_nicolson_move(limit_state, z, margins, 0.0, step, rng)
        if left - 1 in (0, moves // 5, 2 * moves // 5):
            kept.append(z)
    return np.concatenate(kept or [z]), len(z)
