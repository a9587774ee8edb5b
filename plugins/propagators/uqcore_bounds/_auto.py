"""The default propagator, and interval Monte Carlo, which shares its parts."""

import math
from dataclasses import replace

import numpy as np
import param

from uqcore import Bounds, FailureProblem, Population, Posterior, Propagator
from uqcore_bounds._box import ExtremeSearch
from uqcore_bounds._cube import SearchCube
from uqcore_bounds._intervals import envelope_of, outermost_systems, uniform_system
from uqcore_bounds._outcome import UNSETTLED, bounds_from, precise_bounds
from uqcore_bounds._posterior import PosteriorRanking
from uqcore_bounds._precision import Precision
from uqcore_bounds._system import System

_PRECISE_RUNS = 1_980_000  # leaves room to look at the failures, within two million
_RUNS_PER_ESTIMATE = 600_000
_ENVELOPE_POINTS = 2048
_PILOT = 256

_UNIFORM = "The estimate takes each distribution-free input as uniform within its interval; rely on the bounds."


class Auto(Propagator):
    """Chooses for itself, for known distributions, a box, a posterior or distribution-free inputs."""

    key = "auto"
    imprecise = True
    takes_intervals = True

    tolerance = param.Number(
        0.02, bounds=(0.001, 0.5), precedence=1, doc="The relative standard error at which each estimate stops."
    )
    max_runs = param.Integer(
        None, bounds=(1000, 10**10), precedence=1,
        doc=f"The most model runs for one estimate: {_PRECISE_RUNS:,} if nothing is unknown, "
        f"else {_RUNS_PER_ESTIMATE:,}. Bounds take several estimates and a search.",
    )  # fmt: skip

    def bound(self, problem: FailureProblem, rng: np.random.Generator) -> Bounds:
        before = problem.model.runs
        found = self._bound(problem.scaled(), rng)
        return replace(found, runs=problem.model.runs - before)

    def _precision(self, runs: int = _RUNS_PER_ESTIMATE) -> Precision:
        return Precision(self.tolerance, self.max_runs or runs)

    def _bound(self, problem: FailureProblem, rng: np.random.Generator) -> Bounds:
        knowledge = problem.knowledge
        middle = least = most = System.of(problem)
        notes = []
        if names := knowledge.space.distribution_free:
            middle = uniform_system(problem)
            least, most = outermost_systems(problem, Population.intervals, names, rng)
            notes = [f"Each sample of {', '.join(names)} is an interval, searched for its extreme margins.", _UNIFORM]
        if knowledge.basis == "precise":
            if names:
                return self._between(middle, least, most, notes, rng)
            return precise_bounds(middle, self._precision(_PRECISE_RUNS).final(), rng)
        if isinstance(knowledge, Posterior):
            return self._over_posterior(knowledge, middle, least, most, notes, rng)
        return self._over_box(middle, least, most, notes, rng)

    def _between(
        self, middle: System, least: System, most: System, notes: list[str], rng: np.random.Generator
    ) -> Bounds:
        """For `least` and `most` that no unknown affects."""
        problem = middle.problem
        one = problem.knowledge.draw(1, rng)
        problem.report("averaging")
        mean = middle.average_over_box(self._precision().final(), rng)[0]
        problem.report("estimating the bounds")
        ends = []
        for system in (least, most):
            rough = (system.margins(one, rng.standard_normal((_PILOT, system.dim))) <= 0).mean()
            ends.append(system.estimate(self._precision().final(float(rough)), one, rng))
        lower, upper = ends
        notes = [*notes, "Each probability comes from the propagator adaptive."]
        return bounds_from(mean, lower, upper, notes, encloses=True)

    def _over_box(
        self, middle: System, least: System, most: System, notes: list[str], rng: np.random.Generator
    ) -> Bounds:
        problem = middle.problem
        cube = SearchCube(problem.knowledge, rng)
        upward = ExtremeSearch(most, cube, self._precision(), rng)
        upper = upward.extreme(1)
        lower = (upward if least is most else ExtremeSearch(least, cube, self._precision(), rng)).extreme(-1)
        problem.report("averaging over the box")
        rough = math.sqrt(lower.estimate.probability * upper.estimate.probability)
        mean, failures = middle.average_over_box(self._precision().final(rough), rng)
        at_lower, at_upper = cube.at(np.array([lower.v, upper.v])).theta
        method = (
            "The box was screened and searched by small subset simulations. "
            "The two extremes and the average were then estimated afresh by the propagator adaptive."
        )
        return bounds_from(
            mean, lower.estimate, upper.estimate, [method, *notes, *cube.notes], encloses=not cube.notes,
            at_lower=at_lower, at_upper=at_upper, failures=failures,
            severity=upward.severity(upper) if problem.with_severity and least is most else None,
            warnings=[] if lower.settled and upper.settled else [UNSETTLED],
        )  # fmt: skip

    def _over_posterior(
        self, posterior: Posterior, middle: System, least: System, most: System, notes: list[str],
        rng: np.random.Generator,
    ) -> Bounds:  # fmt: skip
        ranked = {
            system: PosteriorRanking(system, posterior, self._precision(), rng)
            for system in dict.fromkeys((middle, least, most))
        }
        mean, failures = ranked[middle].mean()
        tail = (1 - middle.problem.level) / 2
        upper = ranked[most].end(1, tail)
        lower = ranked[least].end(-1, tail) if upper.probability else upper
        method = (
            "The posterior's draws were ranked on one shared sample of the scatter. The mean and both ends of the "
            f"{100 * middle.problem.level:g}% credible interval were then estimated afresh by the propagator adaptive."
        )
        return bounds_from(mean, lower, upper, [method, *notes], encloses=False, failures=failures)


class IntervalMonteCarlo(Auto):
    """Bounds over every distribution that the inputs' envelopes allow, whatever its family."""

    key = "interval-monte-carlo"

    def _bound(self, problem: FailureProblem, rng: np.random.Generator) -> Bounds:
        knowledge = problem.knowledge
        if knowledge.basis != "box":
            found = super()._bound(problem, rng)
            note = "No box of unknowns is left to enclose, so the result is that of the propagator auto."
            return found if knowledge.space.distribution_free else replace(found, notes=[note, *found.notes])
        cube = SearchCube(knowledge, rng)
        points = np.vstack([cube.spread(_ENVELOPE_POINTS // 2, rng), cube.faces(_ENVELOPE_POINTS, rng)])
        ends, names = envelope_of(cube.at(points), rng)
        least, most = outermost_systems(problem, ends, names, rng)
        notes = [
            f"Each sample of {', '.join(names)} is an interval that encloses all its distributions. The bounds hold "
            "for any shape within those envelopes, and let an unknown constant differ from sample to sample.",
            *cube.notes,
        ]
        if knowledge.space.distribution_free:
            return self._between(uniform_system(problem), least, most, [*notes, _UNIFORM], rng)
        return self._between(System.of(problem), least, most, notes, rng)
