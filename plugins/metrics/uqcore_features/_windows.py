"""The root mean square of consecutive windows."""

from collections.abc import Callable
from functools import partial

import numpy as np
import param

import uqcore
from uqcore import Array


class WindowedRms(uqcore.Feature):
    """The root mean square in consecutive windows: how strong the signal is, and when. It ignores sign and phase.

    Windows hold equally many readings, or one more where they do not divide evenly, so that none is left out.
    """

    key = "windowed-rms"
    windows = param.Integer(40, bounds=(1, 10_000), doc="Windows in a history. A shorter history gets one per reading.")

    def fit(self, observed: Array) -> Callable[[Array], Array]:
        return partial(_windowed_rms, min(self.windows, observed.shape[-1]))


def _windowed_rms(windows: int, histories: Array) -> Array:
    length, longer = divmod(histories.shape[-1], windows)
    split = longer * (length + 1)
    early = _mean_squares(histories[..., :split], longer, length + 1)
    late = _mean_squares(histories[..., split:], windows - longer, length)
    return np.sqrt(np.concatenate([early, late], axis=-1))


def _mean_squares(histories: Array, windows: int, length: int) -> Array:
    cut = np.asarray(histories, float).reshape(*histories.shape[:-1], windows, length)
    return np.einsum("...i,...i->...", cut, cut) / length
