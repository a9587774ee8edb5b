"""The `sobol` step."""

from typing import Any

import numpy as np
import param
from scipy.special import ndtri

import uqcore
from uqcore import Array, Caution, Context, Indices, Population, StepResult
from uqcore.numerics import PickFreeze
from uqcore_sensitivity._factors import Factor, draw_unknowns, scatter_factors, unknown_factors
from uqcore_sensitivity._outputs import chosen_quantities

_REPLICATES = 16
_LARGEST_ERROR = 0.05
_TOTALS = {"unknown": "all parameters", "family": "all families"}


class Sobol(uqcore.Step):
    """Splits the variance of each output or input among scatter, unknown parameters and unknown families."""

    key = "sobol"

    outputs = uqcore.Names(doc="The outputs or inputs to explain. By default all outputs; with no model, all inputs.")
    by_input = param.Boolean(False, doc="Give all the unknown parameters of an input one index together.")
    samples = param.Integer(
        16_384, bounds=(256, 2**22), precedence=1, doc="Model runs for each input or unknown. Powers of 2 do best."
    )

    def check(self, context: Context) -> None:
        context.space.require_distributions("sobol")
        chosen_quantities(context, self.outputs)

    def run(self, context: Context) -> StepResult:
        outputs = chosen_quantities(context, self.outputs)
        scatter, unknown = (
            scatter_factors(context.space),
            unknown_factors(context.knowledge, context.rng, self.by_input),
        )
        result = StepResult({"basis": context.knowledge.basis})
        factors = [*scatter, *unknown]
        if not factors:
            result.notes.append("Nothing scatters and nothing is unknown, so there is no variance to split.")
            return result
        labels = [f"{each.name} ({each.kind})" for each in factors]
        totals = []
        if scatter and unknown:
            totals += [_together("all scatter", scatter), _together("all unknowns", unknown)]
        kinds = {name: [each for each in unknown if each.kind == kind] for kind, name in _TOTALS.items()}
        if all(kinds.values()):
            totals += [_together(name, members) for name, members in kinds.items()]
        factors, labels = factors + totals, labels + [each.name for each in totals]
        moments = PickFreeze(_REPLICATES, len(factors), len(outputs))
        for number in range(_REPLICATES):
            for rows in uqcore.blocks(self.samples // _REPLICATES, 2 * _width(context) + len(factors) * len(outputs)):
                context.report("varying each input in turn", number / _REPLICATES)
                moments.add(number, _design(context, factors, unknown, outputs, rows.stop - rows.start))
        variances, indices, errors = moments.estimates()
        result.summary["outputs"] = {name: {"variance": variances[k]} for k, name in enumerate(outputs)}
        for k, name in enumerate(outputs):
            if not variances[k] > 0:
                result.notes.append(f"{name} does not vary in the runs that worked, so it has no indices.")
                continue
            title, found = f"Shares of the variance of {name}", (indices[..., k], errors[..., k])
            result.summary[f"indices of {name}"] = _table(factors, *found)
            result.shapes[f"indices of {name}"] = Indices(title, labels, ["first", "total"], *found)
            if scatter and unknown:
                result.notes.append(_what_tests_would_buy(name, result.summary[f"indices of {name}"]["all unknowns"]))
            result.warnings += _too_rough(name, errors[..., k].max())
        if groups := [each.name for each in factors if " + " in each.name]:
            result.notes.append(f"These depend on each other, so each set shares one index: {'; '.join(groups)}.")
        if context.knowledge.basis == "posterior" and len(unknown) > 1:
            result.notes.append("Unknowns whose dependence could not be told from chance were taken as independent.")
        if context.has_model and context.model.failed:
            result.notes.append("Leaving out the crashes ties the inputs to each other, so the indices are only rough.")
        return result


def _width(context: Context) -> int:
    return context.space.scatter_dim + len(context.space.unknowns)


def _together(name: str, factors: list[Factor]) -> Factor:
    kind = factors[0].kind if len({each.kind for each in factors}) == 1 else "unknown"
    return Factor(name, kind, [column for each in factors for column in each.columns])


def _design(context: Context, factors: list[Factor], unknown: list[Factor], outputs: list[str], count: int) -> Array:
    space, rng = context.space, context.rng
    halves = np.split(uqcore.sobol_points(count, 2 * _width(context), rng), 2, axis=1)
    z = [ndtri(half[:, : space.scatter_dim]) for half in halves]
    theta = [draw_unknowns(context.knowledge, unknown, half[:, space.scatter_dim :], rng) for half in halves]

    def run(population: Population, scores: Array) -> Array:
        values, rows = np.full((count, len(outputs)), np.nan), population.possible
        if rows.any():
            found = population[rows].inputs(scores[rows, None])
            if context.has_model and set(outputs) & set(context.model.outputs):
                found |= context.model(found)
            values[rows] = np.hstack([found[name] for name in outputs])
        return values

    def swapped(pair: list[Array], factor: Factor) -> Array:
        return np.where(np.isin(np.arange(pair[0].shape[1]), factor.columns), pair[1], pair[0])

    base = space.at(theta[0])
    mixed = (
        run(base, swapped(z, each)) if each.kind == "scatter" else run(space.at(swapped(theta, each)), z[0])
        for each in factors
    )
    return np.stack([run(base, z[0]), run(space.at(theta[1]), z[1]), *mixed])


def _table(factors: list[Factor], indices: Array, errors: Array) -> dict[str, dict[str, Any]]:
    return {
        each.name: {"kind": each.kind, "first": s[0], "first_error": error[0], "total": s[1], "total_error": error[1]}
        for each, s, error in zip(factors, indices, errors, strict=True)
    }


def _what_tests_would_buy(name: str, unknowns: dict[str, Any]) -> str:
    share = min(max(unknowns["first"], 0.0), 1.0)
    return f"More tests could remove, on average, at most {share:.0%} of the variance of {name}. The rest is scatter."


def _too_rough(name: str, error: float) -> list[Caution]:
    message = (
        f"The indices of {name} have errors of up to {error:.2g}. Raise `samples`; if a few huge values make up the "
        "variance, analyse the output's logarithm."
    )
    return [] if error <= _LARGEST_ERROR else [Caution("not-converged", message)]
