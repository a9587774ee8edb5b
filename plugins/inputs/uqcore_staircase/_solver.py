"""The compiled solver for the masses of the bins.

A staircase is a distribution on the bins' centres plus a uniform variable within one bin. Taking that variable's
moments away leaves a problem on the integers `0 .. bins - 1`, where feasibility has an exact test, and either cost has
a dual in the coefficients of one quartic, which damped Newton steps minimise.
"""

import math

import numpy as np

from uqcore import Array, kernel

_MOST_STEPS = 200
_CONVERGED = 1e-10  # in the standardised moments
_ACCEPTABLE = 1e-6  # where rounding stops the descent, on the edge of the feasible set
_EDGE = 1e-9


@kernel
def _is_feasible(bins: int, mean: float, m2: float, m3: float, m4: float) -> bool:
    """No quartic that is non-negative on the integers may have a negative mean; those with paired roots suffice."""
    if not (-_EDGE <= mean <= bins - 1 + _EDGE and m2 >= -_EDGE and math.isfinite(m2 + m3 + m4)):
        return False
    slack = _EDGE * (1 + abs(m4))
    first, last = -mean, bins - 1 - mean
    for i in range(bins - 1):
        # w0, w1, w2: the means of y^k (y - a)(y - a - 1), with y measured from the mean
        a = i - mean
        total, product = 2 * a + 1, a * (a + 1)
        w0, w1, w2 = m2 + product, m3 - total * m2, m4 - total * m3 + product * m2
        if w0 < -_EDGE or -w2 + (first + last) * w1 - first * last * w0 < -slack:
            return False
        b = math.floor(min(max(w1 / max(w0, 1e-300) + mean, 0.0), bins - 2.0)) - mean
        if w2 - (2 * b + 1) * w1 + b * (b + 1) * w0 < -slack:
            return False
    return True


@kernel
def _dual(entropy: bool, z: Array, goal: Array, at: Array, mass: Array, gradient: Array, sums: Array) -> float:
    """The dual's value at the coefficients `at`. Fills in the masses, the gradient and the Hessian's power sums."""
    c0, c1, c2, c3, c4 = at[0], at[1], at[2], at[3], at[4]
    for k in range(len(z)):
        mass[k] = c0 + z[k] * (c1 + z[k] * (c2 + z[k] * (c3 + z[k] * c4)))
    if entropy:
        for k in range(len(z)):
            mass[k] = math.exp(min(mass[k], 100.0)) if mass[k] > -60 else 0.0
    value = g0 = g1 = g2 = g3 = g4 = s0 = s1 = s2 = s3 = s4 = s5 = s6 = s7 = s8 = 0.0
    for k in range(len(z)):
        p, x = max(mass[k], 0.0), z[k]
        mass[k] = p
        w = p if entropy else (1.0 if p > 0 else 0.0)
        x2 = x * x
        x3, x4 = x2 * x, x2 * x2
        value += p if entropy else 0.5 * p * p
        g0, g1, g2, g3, g4 = g0 + p, g1 + p * x, g2 + p * x2, g3 + p * x3, g4 + p * x4
        s0, s1, s2, s3, s4 = s0 + w, s1 + w * x, s2 + w * x2, s3 + w * x3, s4 + w * x4
        w *= x4
        s5, s6, s7, s8 = s5 + w * x, s6 + w * x2, s7 + w * x3, s8 + w * x4
    for j, moment in enumerate((g0, g1, g2, g3, g4)):
        gradient[j] = moment - goal[j]
        value -= at[j] * goal[j]
    for j, power_sum in enumerate((s0, s1, s2, s3, s4, s5, s6, s7, s8)):
        sums[j] = power_sum
    return value


@kernel
def _newton_step(sums: Array, gradient: Array, ridge: float, work: Array, step: Array) -> None:
    """Solve the 5 x 5 Hankel system by elimination, with each pivot kept positive."""
    for i in range(5):
        for j in range(5):
            work[i, j] = sums[i + j]
        step[i] = -gradient[i]
    for i in range(5):
        work[i, i] = 1 / max(work[i, i], ridge * sums[2 * i] + 1e-200)
        for j in range(i + 1, 5):
            factor = work[i, j] * work[i, i]
            for k in range(j, 5):
                work[j, k] -= factor * work[i, k]
            step[j] -= factor * step[i]
    for i in range(4, -1, -1):
        for j in range(i + 1, 5):
            step[i] -= work[i, j] * step[j]
        step[i] *= work[i, i]


@kernel
def _descend(entropy: bool, z: Array, mass: Array, vectors: Array, work: Array) -> float:
    """Minimise the dual from the coefficients in `vectors[1]`, and return the largest error left in the moments."""
    goal, at, trial, step, gradient, sums = vectors[0], vectors[1], vectors[2], vectors[3], vectors[4], vectors[5]
    value = _dual(entropy, z, goal, at, mass, gradient, sums)
    error = math.inf
    for _ in range(_MOST_STEPS):
        error = 0.0
        for j in range(5):
            error = max(error, abs(gradient[j]) / (1 + abs(goal[j])))
        if error < _CONVERGED:
            break
        _newton_step(sums, gradient, 1e-14, work, step)
        slope = rounding = 0.0
        for j in range(5):
            slope += step[j] * gradient[j]
            rounding += 1e-14 * abs(at[j]) * (1 + abs(goal[j]))
        length = 1.0
        if entropy:  # no bin may grow by more than a few factors of e in one step
            for k in range(len(z)):
                x = z[k]
                rise = step[0] + x * (step[1] + x * (step[2] + x * (step[3] + x * step[4])))
                room = max(3.0, -(at[0] + x * (at[1] + x * (at[2] + x * (at[3] + x * at[4])))))
                length = min(length, room / max(rise, 1e-300))
        for _ in range(70):
            for j in range(5):
                trial[j] = at[j] + length * step[j]
            reached = _dual(entropy, z, goal, trial, mass, gradient, sums)
            if reached <= value + 1e-4 * length * slope + rounding:
                break
            length *= 0.4
        else:
            _dual(entropy, z, goal, at, mass, gradient, sums)
            break
        value = reached
        for j in range(5):
            at[j] = trial[j]
    return error


@kernel
def solve(start: int, stop: int, moments: Array, entropy: bool, masses: Array) -> None:
    """Fill rows of `masses` from central `moments` on [0, 1]; NaN where no staircase has them."""
    bins = masses.shape[1]
    z, vectors, work = np.empty(bins), np.zeros((6, 9)), np.empty((5, 5))
    goal, at = vectors[0], vectors[1]
    for row in range(start, stop):
        width = float(bins)
        mean = moments[row, 0] * width - 0.5
        m2 = moments[row, 1] * width**2 - 1 / 12
        m3 = moments[row, 2] * width**3
        m4 = moments[row, 3] * width**4 - m2 / 2 - 1 / 80
        error = math.inf
        if _is_feasible(bins, mean, m2, m3, m4):
            unit = math.sqrt(max(m2, 0.25))
            for k in range(bins):
                z[k] = (k - mean) / unit
            goal[0], goal[1], goal[2], goal[3], goal[4] = 1.0, 0.0, m2 / unit**2, m3 / unit**3, m4 / unit**4
            # Start from a bell, widened for long tails, or from a dome.
            spread = max(1.0, goal[4] / 3)
            at[0] = -math.log(2.5 * unit * math.sqrt(spread)) if entropy else 0.34 / unit
            at[2] = -0.5 / spread if entropy else -0.05 / (unit * spread)
            at[1] = at[3] = at[4] = 0.0
            error = _descend(entropy, z, masses[row], vectors, work)
        if not error < _ACCEPTABLE:
            for k in range(bins):
                masses[row, k] = np.nan
