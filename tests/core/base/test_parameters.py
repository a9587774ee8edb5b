import pytest

import uqcore
from uqcore import ByName, File, Marginal, Scalar, Span, StudyError


class Plate(uqcore.Component):
    sizes = ByName(Span(), "{ width = [1, 2] }", empty=False, identifiers=True)
    noise = ByName(Scalar((0, 10)), "{ y = 0.1 }", one_for_all=True)
    loads = ByName(Marginal, "{ wind = { ... } }", one_for_all=True)


GUST = {"type": "normal", "mean": 1.0, "std": 2.0}


@pytest.mark.parametrize(
    "spec",
    [{"sizes": {"a": [1.0, 2.0]}}, {"noise": 0.0}, {"noise": {"y": 2.0}}, {"loads": GUST}, {"loads": {"a": GUST}}],
)
def test_a_table_by_name_is_written_as_it_was_read(spec):
    assert Plate(**spec).to_spec() == spec


@pytest.mark.parametrize(
    ("spec", "message"),
    [
        ({"sizes": [1, 2]}, r"not a table by name.*width = \[1, 2\]"),
        ({"sizes": {}}, "not a table by name"),
        ({"sizes": {"a b": [1, 2]}}, "cannot serve as a name"),
        ({"sizes": {"a": [2, 1]}}, r"sizes\.a.*reversed"),
        ({"noise": {"y": -1}}, r"noise\.y.*negative"),
        ({"noise": True}, "not a finite number"),
    ],
)
def test_a_mistake_in_a_table_by_name_is_located(spec, message):
    with pytest.raises(StudyError, match=f"(?s){message}"):
        Plate(**spec)


def test_a_table_of_files_is_for_trusted_users_only():
    assert ByName(File(), "").trusted_only
    assert not ByName(Span(), "").trusted_only
