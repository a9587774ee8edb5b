"""The Giuffre-Menegotto-Pinto law for steel, with Filippou's isotropic hardening; R0 = 20 and a2 = a4 = 1."""

import numba
import numpy as np

R0 = 20.0


@numba.njit(error_model="numpy")
def _follow(strain, fy, modulus, b, cr1, cr2, a1, a3, stress):
    yield_strain = fy / modulus
    greatest, least = yield_strain, -yield_strain
    direction, last_strain, last_stress = 0.0, 0.0, 0.0
    # Each branch runs from its reversal point towards the corner where its two asymptotes meet.
    start_strain, start_stress, corner_strain, curvature = 0.0, 0.0, yield_strain, R0
    for step in range(len(strain)):
        heading = np.sign(strain[step] - last_strain)
        if heading != 0 and heading != direction:
            greatest, least = max(greatest, last_strain), min(least, last_strain)
            growth = (a3 if heading > 0 else a1) * ((greatest - least) / (2 * yield_strain)) ** 0.8
            strength = heading * fy * (1 + growth if direction else 1.0)
            start_strain, start_stress, direction = last_strain, last_stress, heading
            corner_strain = (strength * (1 - b) - start_stress + modulus * start_strain) / (modulus * (1 - b))
            excursion = abs((greatest if heading > 0 else least) - corner_strain) / yield_strain
            curvature = R0 * (1 - cr1 * excursion / (cr2 + excursion))
        travel = strain[step] - start_strain
        softening = (1 + abs(travel / (corner_strain - start_strain)) ** curvature) ** (-1 / curvature)
        last_strain, last_stress = strain[step], start_stress + modulus * travel * (b + (1 - b) * softening)
        stress[step] = last_stress


@numba.njit
def _follow_all(strain, constants):
    stress = np.empty(strain.shape)
    for run in range(len(strain)):
        fy, modulus, b, cr1, cr2, a1, a3 = constants[run]
        _follow(strain[run], fy, modulus, b, cr1, cr2, a1, a3, stress[run])
    return stress


def stresses(strain, fy, E, b, cR1, cR2, a1, a3):
    """`strain` and the result are `(n, steps)`; the others `(n,)`."""
    return {"stress": _follow_all(np.array(strain, float, order="C"), np.column_stack([fy, E, b, cR1, cR2, a1, a3]))}
