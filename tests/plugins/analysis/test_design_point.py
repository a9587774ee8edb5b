"""What FORM adds to the summary of `reliability`."""

import pytest

from small_studies import Given, last_step, normal

FORM = {"type": "reliability", "failure": "margin < 0", "propagator": {"type": "form", "check_runs": 0}}
MARGIN = {"margin": "strength - load"}


def test_a_plane():
    found = last_step(MARGIN, {"strength": normal(50, 3), "load": normal(35, 4)}, FORM)
    assert found.summary["reliability_index"] == pytest.approx(3)
    assert found.summary["design_point"] == pytest.approx({"strength": 44.6, "load": 44.6})
    assert found.summary["importance_factors"] == pytest.approx({"strength": 0.36, "load": 0.64})
    assert found.shapes["importance factors"].names == ["load", "strength"]


@pytest.mark.parametrize("order", [["strength", "load"], ["load", "strength"]])
def test_the_factors_of_dependent_inputs_ignore_their_order(order):
    copula = {"type": "gaussian", "inputs": order, "correlation": 0.5}
    found = last_step(MARGIN, {"strength": normal(50, 3), "load": normal(35, 4)}, FORM, dependence=[copula]).summary
    assert found["reliability_index"] == pytest.approx(15 / 13**0.5)
    assert found["importance_factors"] == pytest.approx({"strength": 0.36, "load": 0.64})


@pytest.mark.slow
@pytest.mark.parametrize(
    ("before", "index", "where"), [((), 3, "upper bound"), ((Given([51, 55, 59]),), 4, "posterior")]
)
def test_with_unknowns_it_says_where_the_point_is(before, index, where):
    found = last_step(MARGIN, {"strength": normal([50, 60], 3), "load": normal(35, 4)}, *before, FORM)
    assert found.summary["reliability_index"] == pytest.approx(index)
    assert any(where in note for note in found.notes)
