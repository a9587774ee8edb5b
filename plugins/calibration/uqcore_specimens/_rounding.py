"""How finely values were recorded."""

import numpy as np

from uqcore import Array

_MOST_DIGITS = 12
_BY_CHANCE = 1e-3


def rounding_widths(values: Array) -> Array:
    """The step of the coarsest grid that holds all the values: of decimals, of significant digits, or of 0.25, say."""
    nonzero = values[values != 0]
    if not len(nonzero):
        return np.zeros(len(values))
    leading = np.floor(np.log10(np.abs(nonzero)) + 1e-12)
    digits = np.full(len(nonzero), _MOST_DIGITS)
    for count in range(_MOST_DIGITS - 1, 0, -1):
        scaled = nonzero / 10.0 ** (leading - count + 1)
        digits[np.abs(scaled - np.rint(scaled)) <= 1e-14 * np.abs(scaled)] = count
    step = 10.0 ** (leading - digits + 1).min()
    if np.abs(nonzero).max() / step < 2**52:
        step *= _common_factor(np.unique(np.rint(values / step).astype(np.int64)))
    widths = np.full(len(values), step)
    widths[values != 0] = np.maximum(step, 10.0 ** (leading - digits.max() + 1))
    return widths


def _common_factor(multiples: Array) -> int:
    """That of sorted, distinct whole numbers, unless they may well share it by chance."""
    factor = int(np.gcd.reduce(multiples))
    has_neighbours = len(multiples) > 2 and (np.diff(multiples) == factor).any()
    return factor if len(multiples) > 1 and (has_neighbours or factor ** -len(multiples) < _BY_CHANCE) else 1
