"""The compiled integral of the squared gap between two empirical CDFs."""

from uqcore import Array, kernel


@kernel
def mean_squared_gaps(start: int, stop: int, ours: Array, theirs: Array, out: Array) -> None:
    """Fill `out` with its mean over the lines, for sorted samples `(lines, n)` and `(batch, lines, m)`."""
    lines, n, m = len(ours), ours.shape[1], theirs.shape[2]
    for row in range(start, stop):
        total = 0.0
        for line in range(lines):
            a, b = ours[line], theirs[row, line]
            i = j = 0
            last = min(a[0], b[0])
            for _ in range(n + m):
                from_ours = j == m or (i < n and a[i] <= b[j])
                value = a[i] if from_ours else b[j]
                total += (value - last) * float(i * m - j * n) ** 2
                i, j, last = i + from_ours, j + 1 - from_ours, value
        out[row] = total / (lines * float(n * m) ** 2)
