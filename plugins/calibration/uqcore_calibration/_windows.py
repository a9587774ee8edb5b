"""The compiled statistics of a history that the default features are built from."""

import math

from uqcore import Array, kernel


@kernel
def window_statistics(
    start: int, stop: int, histories: Array, edges: Array, lag: int, floor: float, out: Array
) -> None:
    """For each window: its mean, then, as far as `out` has room, the log mean square of values and of changes."""
    windows = len(edges) - 1
    for row in range(start, stop):
        for window in range(windows):
            part = histories[row, edges[window] : edges[window + 1]]
            total = squares = changes = 0.0
            for step in range(len(part)):
                total += part[step]
                squares += part[step] ** 2
            out[row, window] = total / len(part)
            if out.shape[1] > windows:
                first = max(edges[window], lag)
                now, before = histories[row, first : edges[window + 1]], histories[row, first - lag :]
                for step in range(len(now)):
                    changes += (now[step] - before[step]) ** 2
                out[row, windows + window] = math.log(squares / len(part) + floor)
                out[row, 2 * windows + window] = math.log(changes / len(part) + floor)
