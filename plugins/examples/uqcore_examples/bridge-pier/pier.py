"""A bridge deck on lead-rubber bearings on a concrete pier, in an earthquake. Units are t, kN, m and s.

The masses, stiffnesses and yield forces are those of Kitahara's thesis (2022). The ground motion is a STAND-IN for its
design records, and the damping and the details of the springs are this example's own.

    PIER_MASS (u1'' + ground) = bearing(u2 - u1) - pier(u1) - damping
    DECK_MASS (u2'' + ground) =                 - bearing(u2 - u1) - damping
"""

import numba
import numpy as np
from numpy.typing import NDArray

PIER_MASS, DECK_MASS = 346.2, 604.0
PIER_STIFFNESS, PIER_YIELD = 110100.0, 3374.0
BEARING_STIFFNESS, BEARING_HARDENING, BEARING_YIELD = 40000.0, 6000.0, 1118.0
MASS_DAMPING, STIFFNESS_DAMPING = 0.03611, 0.001174  # Rayleigh's, for 2% in the pier and none in the bearings
STEP, STEPS_PER_READING, DURATION = 0.02, 5, 40.0

# A block of runs is stepped together, so that the inner loop compiles to vector instructions. These are the places of
# their constants and states in one array.
LANES = 64
KP, KB1, KB2, REACH, U1, U2, V1, V2, A1, A2, BEARING, PIER, ZERO, UP, DOWN = range(0, 15 * LANES, LANES)
ROOT_UP, ROOT_DOWN, MOST_PIER, MOST_BEARING, SIZE = range(15 * LANES, 20 * LANES, LANES)

OPTIONS = {"cache": True, "nogil": True, "error_model": "numpy", "fastmath": True}


def ground_motion(t: NDArray) -> NDArray:
    """In m/s^2: 197 waves of 0.2 to 10 Hz, filtered by soft ground, under an envelope that peaks at 5 s."""
    k = np.arange(4, 201)
    f = k / 20
    h = (f / 1.2) ** 2
    amplitudes = np.sqrt((1 + 1.44 * h) / ((1 - h) ** 2 + 1.44 * h)) * f**2 / (f**2 + 0.16)
    waves = np.cos(2 * np.pi * (np.outer(t, f) + 0.6180339887 * k**2 % 1))
    return 0.57 * (t / 5) ** 2 * np.exp(2 * (1 - t / 5)) * (waves @ amplitudes)


GROUND = ground_motion(STEP * np.arange(round(DURATION / STEP) + 1))


def earthquake(kp: NDArray, kb1: NDArray, kb2: NDArray) -> dict[str, NDArray]:
    """From factors on the stiffnesses of the pier and of the bearings before and after yield."""
    return respond(kp, kb1, kb2, GROUND, STEP, STEPS_PER_READING)


def respond(kp: NDArray, kb1: NDArray, kb2: NDArray, ground: NDArray, step: float, every: int) -> dict[str, NDArray]:
    """The deck's absolute acceleration after every `every` steps, and the greatest deformation of each spring."""
    kp, kb1, kb2 = np.maximum([kp, kb1, kb2], 0.05) * [[PIER_STIFFNESS], [BEARING_STIFFNESS], [BEARING_HARDENING]]
    accel, peaks = np.empty((len(kp), (len(ground) - 1) // every)), np.empty((2, len(kp)))
    integrate(kp, kb1, np.minimum(kb2, 0.9 * kb1), ground, step, every, accel, peaks)
    too_stiff = ~((kp + kb1) / PIER_MASS + kb1 / DECK_MASS < step**-2)  # for this step: the run counts as failed
    accel[too_stiff] = peaks[:, too_stiff] = np.nan
    return {"accel": accel, "pier": peaks[0], "bearing": peaks[1]}


@numba.njit(inline="always", **OPTIONS)
def takeda(before: float, after: float, state: tuple[float, ...]) -> tuple[float, ...]:
    """The pier's spring after a move, in units of yield displacement and yield force.

    It unloads with the stiffness peak^-0.4, and from zero force it aims at its peak on the other side. The state is
    its force, where that was last zero, each side's peak, and each side's root = peak^-0.2.
    """
    force, zero, peak_up, peak_down, root_up, root_down = state
    up = after >= before
    sign = 1.0 if up else -1.0
    # From here on, positive is the direction of travel.
    start, end, force, zero = sign * before, sign * after, sign * force, sign * zero
    peak, root, behind = (peak_up, root_up, root_down) if up else (peak_down, root_down, root_up)
    unloaded = force + behind * behind * (end - start)
    crossing = start - force / (behind * behind)
    zero, start = (crossing, crossing) if (force <= 0) & (unloaded > 0) else (zero, start)
    loaded = min(max(force, 0.0) + root * root * (end - start), (end - zero) / (peak - zero), 1.0)
    force = loaded if unloaded > 0 else unloaded
    peak = max(peak, end)
    root *= 1.2 - 0.2 * peak * root**5  # a step of Newton's method: a power would cost more than all the rest
    sides = (peak, peak_down, root, root_down) if up else (peak_up, peak, root_up, root)
    return (sign * force, sign * zero, *sides)


@numba.njit(**OPTIONS)
def integrate(
    kp: NDArray, kb1: NDArray, kb2: NDArray, ground: NDArray, step: float, every: int, accel: NDArray, peaks: NDArray
) -> None:
    """Central differences from rest. V1 and V2 are half a step ahead; A1 and A2 are relative to the ground."""
    s = np.empty(SIZE)
    for first in range(0, len(kp), LANES):
        lanes = min(LANES, len(kp) - first)
        s[:] = 0.0
        for n in range(LANES):
            run = first + min(n, lanes - 1)
            s[KP + n], s[KB1 + n], s[KB2 + n] = kp[run], kb1[run], kb2[run]
            s[REACH + n] = BEARING_YIELD * (1 - kb2[run] / kb1[run])
            s[UP + n] = s[DOWN + n] = s[ROOT_UP + n] = s[ROOT_DOWN + n] = 1.0
            s[A1 + n] = s[A2 + n] = -ground[0]
            s[V1 + n] = s[V2 + n] = -ground[0] * step / 2
        for now in range(1, len(ground)):
            shaking = ground[now]
            for n in range(LANES):
                v1, v2, per_yield = s[V1 + n], s[V2 + n], s[KP + n] / PIER_YIELD
                u1, u2 = s[U1 + n] + step * v1, s[U2 + n] + step * v2
                state = s[PIER + n], s[ZERO + n], s[UP + n], s[DOWN + n], s[ROOT_UP + n], s[ROOT_DOWN + n]
                state = takeda(s[U1 + n] * per_yield, u1 * per_yield, state)
                s[PIER + n], s[ZERO + n], s[UP + n], s[DOWN + n], s[ROOT_UP + n], s[ROOT_DOWN + n] = state
                bearing, hardening = s[BEARING + n] + s[KB1 + n] * step * (v2 - v1), s[KB2 + n] * (u2 - u1)
                bearing = min(max(bearing, hardening - s[REACH + n]), hardening + s[REACH + n])
                s[U1 + n], s[U2 + n], s[BEARING + n] = u1, u2, bearing
                speed1, speed2 = v1 + s[A1 + n] * (step / 2), v2 + s[A2 + n] * (step / 2)
                pier = PIER_YIELD * state[0] + STIFFNESS_DAMPING * s[KP + n] * speed1
                bearing += STIFFNESS_DAMPING * s[KB1 + n] * (speed2 - speed1)
                a1 = (bearing - pier) / PIER_MASS - MASS_DAMPING * speed1 - shaking
                a2 = -bearing / DECK_MASS - MASS_DAMPING * speed2 - shaking
                s[A1 + n], s[A2 + n], s[V1 + n], s[V2 + n] = a1, a2, v1 + step * a1, v2 + step * a2
                s[MOST_PIER + n] = max(s[MOST_PIER + n], abs(u1))
                s[MOST_BEARING + n] = max(s[MOST_BEARING + n], abs(u2 - u1))
            if now % every == 0:
                reading = now // every - 1
                for n in range(lanes):
                    accel[first + n, reading] = s[A2 + n] + shaking
        for n in range(lanes):
            peaks[0, first + n], peaks[1, first + n] = s[MOST_PIER + n], s[MOST_BEARING + n]
