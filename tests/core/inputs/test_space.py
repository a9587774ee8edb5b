import numpy as np
import pytest
from scipy import stats

import uqcore


def space_of(inputs, dependence=(), noise=None):
    marginals = {name: uqcore.Marginal.from_spec(spec) for name, spec in inputs.items()}
    return uqcore.Space(marginals, [uqcore.Copula.from_spec(spec) for spec in dependence], noise)


CORRELATED = (
    {
        "a": {"type": "normal", "mean": [0, 2], "std": 2},
        "c": {"type": "constant", "value": {"type": "normal", "mean": 6, "std": 0.5}},
        "b": {"type": "normal", "mean": 5, "std": [1, 3]},
    },
    [{"type": "gaussian", "inputs": ["a", "b"]}],
)


def test_unknowns_are_named_and_drawn_from_their_priors():
    space = space_of(*CORRELATED, {"f1": uqcore.Unknown(0, 1), "f2": 0.1})
    assert list(space.unknowns) == ["a.mean", "c.value", "b.std", "corr(a,b)", "f1.noise"]
    theta = space.from_cube(np.full((1, 5), 0.9))[0]
    np.testing.assert_allclose(theta, [1.8, stats.norm.ppf(0.9, 6, 0.5), 2.8, 0.8, 0.9])


def test_inputs_and_their_density_are_those_of_the_joint_normal():
    population = space_of(*CORRELATED).at(np.array([[1, 7, 3, -0.5], [0, 7, 1, 0.0]]))
    z = np.random.default_rng(0).standard_normal((50, 2))
    x = population.inputs(z)
    joint = stats.multivariate_normal([1, 5], [[4, -3], [-3, 9]])
    np.testing.assert_allclose(np.c_[x["a"][0], x["b"][0]], joint.mean + z @ np.linalg.cholesky(joint.cov).T)
    assert (x["c"] == 7).all()
    density = population.log_density({name: values[0] for name, values in x.items()})
    np.testing.assert_allclose(density[0], joint.logpdf(np.c_[x["a"][0], x["b"][0]]))


def test_impossible_values_are_marked_and_never_drawn():
    space = space_of({"x": {"type": "uniform", "low": [0, 2], "high": [1, 3]}})
    assert space.at(np.array([[0.5, 2], [1.9, 1.1]])).possible.tolist() == [True, False]
    theta = uqcore.Knowledge(space).draw(500, np.random.default_rng(0)).theta
    assert theta.shape == (500, 2)
    assert (theta[:, 0] < theta[:, 1]).all()


def test_a_posterior_serves_as_a_prior():
    rng = np.random.default_rng(0)
    space = space_of({"x": {"type": "normal", "mean": [-9, 9], "std": [1, 99]}})
    theta = rng.multivariate_normal([1, 20], [[1, 1.2], [1.2, 4]], 4000)
    posterior = uqcore.Posterior(space, theta, np.full(4000, 1 / 4000), uqcore.Knowledge(space), from_data=False)
    again = posterior.from_cube(uqcore.sobol_points(4096, 2, rng))
    np.testing.assert_allclose(again.mean(axis=0), theta.mean(axis=0), atol=0.01)
    np.testing.assert_allclose(np.cov(again.T), np.cov(theta.T), rtol=0.02)


def test_weighted_quantiles_agree_with_repeating_the_values():
    rng = np.random.default_rng(0)
    values, repeats = rng.normal(size=2000), rng.integers(0, 4, 2000)
    expected = np.quantile(np.repeat(values, repeats), [0.1, 0.5, 0.9])
    assert uqcore.weighted_quantiles(values, [0.1, 0.5, 0.9], repeats) == pytest.approx(expected, abs=0.01)


@pytest.mark.parametrize("shape", [1, 1.5, 4])
def test_symmetric_beta(shape):
    u = np.array([1e-9, 0.2, 0.5, 0.99])
    np.testing.assert_allclose(uqcore.symmetric_beta(u, shape), stats.beta.ppf(u, shape, shape), atol=1e-9)


def test_threads_do_not_change_the_numbers(monkeypatch):
    staircase = uqcore.Marginal.from_spec({"type": "staircase", "support": [0, 1]})
    rng = np.random.default_rng(0)
    population = uqcore.Knowledge(uqcore.Space({"x": staircase})).draw(600, rng)
    z, found = rng.standard_normal((512, 1)), []
    for threads in ("1", "3"):
        monkeypatch.setenv("NUMBA_NUM_THREADS", threads)
        found.append(population.space.at(population.theta).inputs(z)["x"])
    np.testing.assert_array_equal(*found)


def test_draws_from_a_posterior_do_not_depend_on_the_order_of_its_points():
    rng = np.random.default_rng(0)
    space = space_of({"x": {"type": "normal", "mean": [0, 1], "std": 1}})
    theta = uqcore.sobol_points(4096, 1, rng)
    posterior = uqcore.Posterior(space, theta, np.full(4096, 1 / 4096), uqcore.Knowledge(space), from_data=False)
    assert stats.kstest(posterior.draw(256, rng).theta[:, 0], "uniform").pvalue > 1e-3
