"""The cases of a roll-up: each set of levels that may be valid, with its posterior and its prediction."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np

import uqcore
from uqcore import (
    Array,
    Caution,
    Context,
    Knowledge,
    Posterior,
    Samples,
    Score,
    Space,
    StepResult,
)
from uqcore.inference import Inference, infer
from uqcore_validation._network import LevelInputs, Network, validity
from uqcore_validation._posterior import in_order
from uqcore_validation._sampling import SimulatedTests, log_likelihood

DRAWS = 8192
_SPECIMENS, _SHOWN = 4, 4000
_NEGLIGIBLE = 0.1 / DRAWS


class Posteriors:
    """The unknowns given the calibration tests of any set of valid levels. Each is drawn once."""

    def __init__(self, network: Network, sampler: uqcore.Sampler, context: Context, result: StepResult) -> None:
        self.network, self._sampler, self._context, self._result = network, sampler, context, result
        self.found: dict[Any, Inference] = {}
        self._parts = 0

    def part(self, label: str) -> Context:
        count = 2 ** len(self.network.levels) + len(self.network.levels)
        self._parts += 1
        return replace(self._context, report=self._context.report.part(label, min(self._parts, count) - 1, count))

    def knowledge(self, valid: frozenset[str]) -> Knowledge:
        network, prior = self.network, self.network.prior
        tested = [name for name, level in network.levels.items() if name in valid and level.calibration]
        key = tuple((name, network.needed(name, "calibration", valid)) for name in tested)
        if not tested:
            return prior
        if key not in self.found:
            benches = [bench for name in tested if (bench := network.bench(name, "calibration", valid))]

            def likelihood(m: int, rng: np.random.Generator, *, kernel: float) -> Score:
                scores = [log_likelihood(bench, prior.space, m, rng, kernel=kernel) for bench in benches]
                return lambda population: np.sum([score(population) for score in scores], axis=0)

            label = f"calibrating on {' and '.join(tested)}"
            tests = SimulatedTests(likelihood, benches, None, self._context.rng)
            tests.uses_model = False  # each level has its own
            found = self.found[key] = infer(self.part(label), tests, self._sampler, prior=prior, from_data=False)
            warnings = [*found.warnings, *(each for bench in benches for each in bench.tests.warnings)]
            if any(level.calibration and name not in tested for name, level in network.levels.items()):
                # What only the other levels test is left open as a matter of course.
                warnings = [each for each in warnings if each.code != "unidentified"]
            self._result.warnings += [Caution(each.code, f"When {label}: {each.message}") for each in warnings]
            self._result.notes += [
                note for bench in benches for note in bench.tests.notes if note not in self._result.notes
            ]
        return self.found[key].posterior

    def draws(self, valid: frozenset[str], count: int, space: Space) -> Array:
        """In the `space` that also has an unknown for each level's validity."""
        drawn = self.knowledge(valid).draw(count, self._context.rng)
        columns = dict(zip(drawn.space.unknowns, drawn.theta.T, strict=True))
        columns |= {f"{validity(name)}.value": np.full(count, float(name in valid)) for name in self.network.levels}
        return in_order(np.column_stack([columns[name] for name in space.unknowns]))


def all_cases(weights: Mapping[str, float]) -> Iterator[tuple[frozenset[str], float]]:
    """Each set of valid levels, with its probability."""
    for flags in product((True, False), repeat=len(weights)):
        probability = math.prod(w if flag else 1 - w for w, flag in zip(weights.values(), flags, strict=True))
        if probability > _NEGLIGIBLE:
            yield frozenset(name for name, flag in zip(weights, flags, strict=True) if flag), probability


def predict(
    context: Context, knowledge: Posterior, feeding: LevelInputs, fed: list[str], cases: Mapping[frozenset[str], float],
    picks: Array, result: StepResult,
) -> None:  # fmt: skip
    """What passes between the levels and what the study's model makes of it, over all cases and in each."""
    space, rng, parts = knowledge.space, context.rng, []
    context.report("predicting", 0.95)
    for rows in uqcore.blocks(DRAWS, _SPECIMENS * (space.scatter_dim + len(space.inputs))):
        count, m = rows.stop - rows.start, _SPECIMENS if space.scatter_dim else 1
        z = rng.permutation(uqcore.sobol_scores(count * m, space.scatter_dim, rng)).reshape(
            count, m, -1 if space.scatter_dim else 0
        )
        known = feeding.fed(space.at(knowledge.theta[rows]).inputs(z))
        parts.append({name: known[name] for name in fed} | (context.model(known) if context.has_model else {}))
    values = {name: np.vstack([part[name] for part in parts]) for name in parts[0]}
    values = {name: y for name, y in values.items() if np.isfinite(y).any()}
    result.summary["outputs"] = {name: uqcore.describe(y[np.isfinite(y)]) for name, y in values.items()}
    for name, y in values.items():
        means = np.nan_to_num(y - result.summary["outputs"][name]["mean"], posinf=0, neginf=0).mean(axis=1)
        result.summary["outputs"][name]["mc_error"] = float(means.std() / math.sqrt(result.summary["effective_draws"]))
    for number, (valid, probability) in enumerate(cases.items()):
        row = result.summary["cases"][" + ".join(sorted(valid)) or "no level"] = {"probability": probability}
        for name, y in values.items():
            if (inside := y[picks == number][np.isfinite(y[picks == number])]).size >= 30:
                row |= {f"{name}.mean": float(inside.mean()), f"{name}.sd": float(inside.std())}
    if values:
        table = np.column_stack([y[:, 0] for y in values.values()])
        table = rng.permutation(table[np.isfinite(table).all(axis=1)])[:_SHOWN]
        result.shapes["outputs"] = Samples("The rolled-up prediction", "posterior_predictive", list(values), table)
