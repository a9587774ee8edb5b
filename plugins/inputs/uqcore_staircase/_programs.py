"""The two programs as they are stated, in cvxpy: the check on the compiled solver."""

import warnings

import cvxpy as cp
import numpy as np

from uqcore import Array


def solve(moments: Array, bins: int, cost: str) -> Array:
    """Masses `(n, bins)` from central moments on [0, 1]; NaN where no staircase has them."""
    mass = cp.Variable(bins, nonneg=True)
    powers, goal = cp.Parameter((5, bins)), cp.Parameter(5)
    objective = cp.Maximize(cp.sum(cp.entr(mass))) if cost == "entropy" else cp.Minimize(bins * cp.sum_squares(mass))
    program = cp.Problem(objective, [powers @ mass == goal])
    masses = np.full((len(moments), bins), np.nan)
    orders = np.arange(1, 6)[:, None]
    for row, (mean, m2, m3, m4) in enumerate(moments):
        if not (np.isfinite(moments[row]).all() and m2 > 0):
            continue
        # Raw powers are badly conditioned, so the moments are those of the standardised variable.
        edges = (np.linspace(0, 1, bins + 1) - mean) / np.sqrt(m2)
        powers.value = np.diff(edges**orders, axis=1) / (orders * np.diff(edges))
        goal.value = np.array([1, 0, 1, m3 / m2**1.5, m4 / m2**2])
        for step_limit in (0.99, 0.8):  # shorter steps rescue the few entropy programs on which Clarabel stalls
            try:
                with warnings.catch_warnings():
                    warnings.simplefilter("ignore")
                    program.solve(solver=cp.CLARABEL, max_step_fraction=step_limit)
            except cp.SolverError:
                continue
            if program.status in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE):
                masses[row] = np.maximum(mass.value, 0)
            break
    return masses
