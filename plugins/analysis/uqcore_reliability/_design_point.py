"""What a first-order method tells besides the probability."""

from typing import Any

import numpy as np

from uqcore import Array, Bars, Bounds, FailureProblem, Population, Posterior, Propagator, StepResult, column_scales

_DIFFERENCE = 1e-4


def describe_design_point(
    problem: FailureProblem, bounds: Bounds, method: Propagator, rng: np.random.Generator
) -> StepResult:
    """The reliability index, the design point and the importance factors; empty if the method finds no such point."""
    point, knowledge, notes = bounds.design_point, problem.knowledge, []
    theta = np.empty(0)
    if point is not None and knowledge.space.unknowns:
        if isinstance(knowledge, Posterior):
            deviations = (knowledge.theta - knowledge.weights @ knowledge.theta) / column_scales(knowledge.theta)
            theta, where = knowledge.theta[(deviations**2).sum(axis=1).argmin()], "the draw nearest the posterior mean"
        else:
            assert bounds.at_upper is not None
            theta, where = bounds.at_upper, "the upper bound"
        inner = method.inner if method.imprecise else method  # the double loop holds the method
        point = inner.estimate(problem.scaled().at(theta), rng).design_point
        notes = [f"The reliability index, the design point and the importance factors are those at {where}."]
    if point is None:
        return StepResult({})
    index, direction = point
    population = knowledge.space.at(theta[None])
    inputs = population.inputs(index * direction[None])
    factors = _importance_factors(population, index * direction, direction)
    summary: dict[str, Any] = {
        "reliability_index": index,
        "design_point": {name: inputs[name][0, 0].tolist() for name in knowledge.space.scatter_columns},
        "importance_factors": factors,
    }
    names = sorted(factors, key=factors.__getitem__, reverse=True)
    title = f"Importance factors at the design point, reliability index {index:.3g}"
    values = np.array([factors[name] for name in names])
    shape = Bars(title, "share of the margin's variance", names, values, np.zeros(len(names)))
    return StepResult(summary, {"importance factors": shape}, notes=notes)


def _importance_factors(population: Population, z: Array, direction: Array) -> dict[str, float]:
    """Squared direction cosines, summed over a vector input.

    Dependent inputs take Der Kiureghian's importance vector, which does not depend on their order in the copula.
    """
    space, vector = population.space, direction.copy()
    for copula in space.dependence:
        columns = [space.scatter_columns[name].start for name in copula.inputs]
        moved = np.tile(z, (len(columns) + 1, 1))
        moved[1:, columns] += _DIFFERENCE * np.eye(len(columns))
        inputs = population.inputs(moved)
        slopes = np.array([inputs[name][0, 1:] - inputs[name][0, 0] for name in copula.inputs])
        slopes /= np.maximum(np.linalg.norm(slopes, axis=1, keepdims=True), np.finfo(float).tiny)
        vector[columns] = direction[columns] @ np.linalg.pinv(slopes)
    shares = vector**2 / (vector @ vector)
    return {name: float(shares[columns].sum()) for name, columns in space.scatter_columns.items()}
