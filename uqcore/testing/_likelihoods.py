"""The laws of likelihoods, tried on synthetic tests of `y = 2 x`, with and without noise."""

from statistics import NormalDist

import numpy as np

from uqcore._base.errors import Unsuitable
from uqcore._contracts.likelihood import Likelihood, LogLikelihood, Review, Score
from uqcore._contracts.step import Context, Step, StepResult
from uqcore._inputs.knowledge import Posterior
from uqcore._inputs.space import Population
from uqcore._study.study import Study
from uqcore.numerics import Array
from uqcore.testing._laws import called, require, same

_SPECIMENS = 30
_MEANS = np.array([4.0, 4.4, 3.0, 5.0])  # of x: the true one, a near one, and a far one on each side


class _Trial(Step):
    """Keeps the context that a study gives its steps, and tries the laws in it."""

    key = "trial"
    at_test_conditions = True

    def __init__(self, likelihood: Likelihood | None = None) -> None:
        super().__init__()
        self._likelihood = likelihood
        self.outcome: Exception | None = None

    def run(self, context: Context) -> StepResult:
        assert self._likelihood is not None
        try:
            _keeps_laws(self._likelihood, context)
        except Exception as error:  # the study would reword it
            self.outcome = error
        return StepResult({})


def likelihood(likelihood: Likelihood) -> None:
    tests = [NormalDist(8, 1).inv_cdf((k + 0.5) / _SPECIMENS) for k in range(_SPECIMENS)]
    refusals = []
    for noise in ({}, {"noise": 0.3}):
        trial = _Trial(likelihood)
        Study(
            model={"type": "formula", "outputs": {"y": "2 * x"}},
            data={"table": {"y": tests}, **noise},
            inputs={"x": {"type": "normal", "mean": [2, 6], "std": [0.1, 2]}},
            steps=[trial],
        ).run()
        if isinstance(trial.outcome, Unsuitable):
            refusals.append(trial.outcome.problem)
        elif trial.outcome:
            raise trial.outcome
    require(len(refusals) < 2, f"it serves neither exact nor noisy tests, so it could not be tried: {refusals[:1]}")


def _keeps_laws(likelihood: Likelihood, context: Context) -> None:
    likelihood.check(context)
    require(not context.model.runs, "check ran the model")
    prepared, again = (likelihood.prepare(context.variant(rng=np.random.default_rng(0))) for _ in range(2))
    require(isinstance(prepared, LogLikelihood), f"prepare returned a {type(prepared).__name__}, not a LogLikelihood")
    prior = prepared.prior or context.knowledge
    names = list(prior.space.unknowns)
    require(set(context.space.unknowns) <= set(names), "its prior lacks some of the study's unknowns")
    theta = prior.from_cube(np.full((len(_MEANS), len(names)), 0.5))
    theta[:, names.index("x.mean")], theta[:, names.index("x.std")] = _MEANS, 0.5
    population = prior.space.at(theta)

    values = _scored("the log likelihood", prepared, population)
    require(same(values, again(population)), "it gave another result from the same seed: use only `context.rng`")
    require(same(prepared(population[1:2]), values[1:2]), "the log likelihood of one row depends on the others")
    _scored("on_current_model", prepared.on_current_model(), population)
    for score in prepared.alternatives():
        _scored("an alternative", score, population)
    if prepared.rough is not None:
        _scored("rough", prepared.rough, population)
    if (terms := prepared.terms(population)) is not None:
        require(terms.shape == (len(_MEANS), _SPECIMENS), f"terms returned the shape {terms.shape}")
        require(same(terms.sum(axis=1), values), "its terms do not add up to the log likelihood")
    posterior = Posterior(prior.space, theta[:2], np.array([0.9, 0.1]), prior, True)
    require(isinstance(prepared.review(posterior), Review), "review returned no Review")


def _scored(name: str, score: Score, population: Population) -> Array:
    values = called(name, lambda theta: score(population.space.at(theta)), _MEANS.shape, population.theta)
    require(np.isfinite(values[0]), f"{name} is {values[0]} at the true values of the unknowns")
    require(
        values[0] > values[1] >= values[2:].max(),
        f"{name} does not fall away from the truth: {values.round(2)} where the mean is {_MEANS}, and truly 4",
    )
    return values
