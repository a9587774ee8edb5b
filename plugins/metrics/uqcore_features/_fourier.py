"""Amplitudes and unwrapped phases of the first terms of the discrete Fourier transform."""

from collections.abc import Callable
from functools import partial

import numpy as np
import param
from numpy.typing import NDArray

import uqcore
from uqcore import Array

Spectrum = NDArray[np.complex128]

FEW_TERMS = 64  # up to here a matrix product is quicker than a whole transform
LARGEST_BASIS = 2**21
READINGS_AT_ONCE = 2**18
ROUNDING = 1e-8


class Fourier(uqcore.Feature):
    """Amplitudes and phases of the slowest Fourier terms. It suits smooth vibration, read at equal intervals.

    Term q makes q cycles in the length of the history, and `A cos(2 pi q t / length + p)` has amplitude A and phase p.
    Term 0 is the mean, whose sign stands for its phase. The other phases are unwrapped from term to term, leaving out
    terms that the tests do not hold.
    """

    key = "fft"
    terms = param.Integer(
        30, bounds=(1, 10_000), doc="Fourier terms, counting the mean. A history has at most one per two readings."
    )
    phase = param.Boolean(
        True, doc="Compare phases as well as amplitudes. Turn it off if the tests do not start at the same instant."
    )

    def fit(self, observed: Array) -> Callable[[Array], Array]:
        steps = observed.shape[-1]
        transform = _transform(steps, min(self.terms, (steps + 1) // 2))
        if not self.phase:
            return partial(_amplitudes, transform)
        spectrum = transform(observed)
        typical = np.median(abs(spectrum), axis=0)
        held = 1 + np.flatnonzero(typical[1:] > ROUNDING * abs(observed).max())
        # The first phase is taken within half a turn of the tests' own, or specimens near pi would part in two.
        start = np.angle(np.exp(1j * np.angle(spectrum[:, held[:1]])).sum(axis=0))
        return partial(_amplitudes_and_phases, transform, held, start)


def _transform(steps: int, terms: int) -> Callable[[Array], Spectrum]:
    scales = np.where(np.arange(terms), 2.0, 1.0) / steps
    if terms > FEW_TERMS or steps * terms > LARGEST_BASIS:
        return partial(_by_fft, scales)
    turns = np.outer(np.arange(steps), np.arange(terms)) % steps / steps
    return partial(_by_product, (np.exp(-2j * np.pi * turns) * scales).view(float))


def _by_product(basis: Array, histories: Array) -> Spectrum:
    return (histories @ basis).view(complex)


def _by_fft(scales: Array, histories: Array) -> Spectrum:
    rows = histories.reshape(-1, histories.shape[-1])
    spectrum = np.empty((len(rows), len(scales)), complex)
    size = max(1, READINGS_AT_ONCE // rows.shape[1])
    for start in range(0, len(rows), size):
        spectrum[start : start + size] = np.fft.rfft(rows[start : start + size])[:, : len(scales)] * scales
    return spectrum.reshape(*histories.shape[:-1], len(scales))


def _amplitudes(transform: Callable[[Array], Spectrum], histories: Array) -> Array:
    return abs(transform(histories))


def _amplitudes_and_phases(
    transform: Callable[[Array], Spectrum], held: NDArray[np.intp], start: Array, histories: Array
) -> Array:
    spectrum = transform(histories)
    phases = np.angle(spectrum[..., held])
    jumps = np.diff(phases, prepend=np.broadcast_to(start, phases[..., :1].shape))
    phases -= 2 * np.pi * np.cumsum(np.rint(jumps / (2 * np.pi)), axis=-1)
    return np.concatenate([spectrum[..., :1].real, abs(spectrum[..., 1:]), phases], axis=-1)
