"""The per-specimen likelihood on public test records, and the references that it is held to."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize

import real_studies
from studies import calibrated, codes

pytestmark = pytest.mark.slow


def assert_agrees(summary, reference):
    assert summary["method"] == "specimens"
    shifts, widths = reference.errors(summary)
    assert shifts == pytest.approx(dict.fromkeys(shifts, 0), abs=0.2)
    assert widths == pytest.approx(dict.fromkeys(widths, 1), abs=0.15)
    assert "not-converged" not in codes(summary)


def test_theophylline(shared_data):
    summary = calibrated(real_studies.theophylline(shared_data))
    assert_agrees(summary, real_studies.theophylline_reference(shared_data))
    assert summary["model_runs"] <= 50_000


@pytest.mark.parametrize("name", ["orange_trees", "laminate_panels", "fatigue_limit", "bearing_cages"])
def test_against_the_exact_posterior(name, shared_data):
    summary = calibrated(getattr(real_studies, name)(shared_data))
    assert_agrees(summary, getattr(real_studies, f"{name}_reference")(shared_data))


def test_coupons_under_their_own_strain_histories(shared_data):
    summary = calibrated(real_studies.coupons(shared_data))
    assert summary["method"] == "specimens"
    for name, (mean, sd) in real_studies.COUPON_FITS.items():
        assert summary["unknowns"][f"{name}.mean"]["mean"] == pytest.approx(mean, abs=3 * sd / np.sqrt(36)), name
    assert summary["unknowns"]["stress.noise"]["mean"] == pytest.approx(29, rel=0.1)


def test_the_steel_law_gives_the_published_fits(shared_data):
    fits = real_studies.coupon_fits(shared_data)
    for name, (mean, sd) in real_studies.COUPON_FITS.items():
        assert fits[name].mean() == pytest.approx(mean, abs=0.1 * sd), name
        assert fits[name].std() == pytest.approx(sd, rel=0.1), name
    assert fits["rms"].mean() == pytest.approx(29, abs=1)


PUBLISHED_PEAKS = {
    "orange_trees": {
        "asym.mean": 191.05,
        "asym.std": 31.48,
        "xmid.value": 722.56,
        "scal.value": 344.17,
        "circumference.noise": 7.846,
    },
    "laminate_panels": {"a.mean": 7.808, "a.std": 0.5225, "slope.value": -16.05},
    "fatigue_limit": {
        "a.mean": 30.27 - 5.10 * np.log(100),
        "a.std": 0.289,
        "slope.value": -5.10,
        "limit.log_mean": 5.366,
        "limit.log_std": 0.0314,
    },
    "bearing_cages": {"life.shape": 2.035, "life.scale": 11_792},
}


@pytest.mark.parametrize("name", PUBLISHED_PEAKS)
def test_the_reference_likelihood_peaks_at_the_published_estimate(name, shared_data):
    log_likelihood, published = getattr(real_studies, f"{name}_likelihood")(shared_data), PUBLISHED_PEAKS[name]

    def loss(ratios):
        values = ratios * list(published.values())
        return -log_likelihood(dict(zip(published, values[:, None, None], strict=True)))[0]

    peak = optimize.minimize(loss, np.ones(len(published)), method="Nelder-Mead")
    # nlme linearises the model, which moves its estimates for the orange trees by about 1%.
    np.testing.assert_allclose(peak.x, 1, atol=0.015)
    if name == "fatigue_limit":
        panels = pd.read_csv(shared_data / "lives" / "laminatepanel.csv").query("event == 'Failed'")
        of_log_lives = np.log(panels["kilocycles"]).sum() - peak.fun
        assert of_log_lives == pytest.approx(-86.22, abs=0.01)
