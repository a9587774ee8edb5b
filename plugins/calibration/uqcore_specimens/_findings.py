"""Tests of scores that should be standard normal, and the warning that sums them up."""

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri, stdtr

from uqcore import Array, Caution

_LEVEL = 0.003  # shared among a warning's tests
_MOST_TOLD = 3
NEGLIGIBLE = 0.05
"""A correlation, or a shift in sds, that never counts. Among thousands of specimens, the pools' error could show."""
FEWEST_SPECIMENS = 8


class Finding(NamedTuple):
    p_value: float
    subject: str
    """Only the first finding on each is told."""
    text: str
    remedy: str


def finding(p_values: Array, size: Array, negligible: float, subject: str, text: str, remedy: str) -> Finding:
    """From a test at each draw. The chance of a median p-value below `a` is at most `2 a`, and usually below `a`."""
    counts = abs(np.median(size)) > negligible
    return Finding(float(np.median(np.nan_to_num(p_values, nan=1.0))) if counts else 1.0, subject, text, remedy)


def standardised(values: Array) -> Array:
    """Along the last axis."""
    centred = values - values.mean(axis=-1, keepdims=True)
    return centred / centred.std(axis=-1, keepdims=True).clip(1e-12)


def rank_scores(values: Array) -> Array:
    """Van der Waerden's normal scores along the last axis, standardised."""
    from scipy.stats import rankdata

    return standardised(ndtri(rankdata(values, axis=-1) / (values.shape[-1] + 1)))


def relation(first: Array, second: Array, subject: str, texts: tuple[str, str], remedy: str) -> Finding:
    """The t-test of the correlation of two standardised arrays. The `texts` are for a negative and a positive one."""
    r, dof = (first * second).mean(axis=-1), first.shape[-1] - 2
    p_values = 2 * stdtr(dof, -np.abs(r) * np.sqrt(dof / np.maximum(1 - r**2, 1e-12)))
    return finding(p_values, r, NEGLIGIBLE, subject, texts[int(np.median(r) > 0)], remedy)


def trends(z: Array, subject: str, conditions: Mapping[str, Array]) -> Iterator[Finding]:
    """The slope, curvature and change of scatter of `z` `(draws, specimens)` against each condition."""
    if z.shape[1] < FEWEST_SPECIMENS:
        return
    z = standardised(z)
    sizes = rank_scores(np.abs(z))
    for name, values in conditions.items():
        if values.ndim > 1:
            name, values = f"the size of {name}", np.sqrt((values**2).mean(axis=1))
        levels = len(np.unique(values))
        if levels < 2:
            continue
        line, remedy = rank_scores(values), f"Check how the model depends on {name}."
        shared = f"Check how the model depends on {name}, or give `calibrate` a `discrepancy`."
        about = f"{subject} against {name}"
        yield relation(z, line, about, (f"{subject} falls with {name}", f"{subject} rises with {name}"), shared)
        if levels > 2:
            curve = standardised(line**2 - (line**3).mean() * line)
            yield relation(z, curve, about, (f"{subject} follows a curve against {name}",) * 2, shared)
        texts = (f"the scatter of {subject} falls with {name}", f"the scatter of {subject} rises with {name}")
        yield relation(sizes, line, about, texts, remedy)


def summed_up(findings: Sequence[Finding], opening: str) -> list[Caution]:
    """One warning, if any finding holds after Bonferroni's correction."""
    told: dict[str, Finding] = {}
    for each in findings:
        if each.p_value * len(findings) < _LEVEL:
            told.setdefault(each.subject, each)
    worst = sorted(told.values())[:_MOST_TOLD]
    if not worst:
        return []
    texts, remedies = "; ".join(each.text for each in worst), " ".join(dict.fromkeys(each.remedy for each in worst))
    return [Caution("misfit", f"{opening}: {texts}. The intervals do not allow for that. {remedies}")]
