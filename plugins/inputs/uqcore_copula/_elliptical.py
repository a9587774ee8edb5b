"""The Gaussian and Student t copulas."""

import math
from collections.abc import Mapping
from itertools import combinations

import numpy as np
from scipy import special

from uqcore import Array, Copula, Parameters, Quantity, StudyError, Unknown
from uqcore_copula._correlation import LIMITS, Correlation, complete


class _Elliptical(Copula):
    condition = "The correlations must form a positive definite matrix."

    correlation = Correlation(
        limits=LIMITS,
        doc="Of the normal scores: one quantity for all pairs, or a matrix of them. Unknown if left out.",
    )

    def _correlations(self) -> dict[str, float | Unknown]:
        entries = {}
        for (i, first), (j, second) in combinations(enumerate(self.inputs), 2):
            entry = self.correlation[i][j] if isinstance(self.correlation, list) else self.correlation
            entries[f"corr({first},{second})"] = Unknown(*LIMITS, limits=LIMITS) if entry is None else entry
        return entries

    def validate(self) -> None:
        super().validate()
        dim = len(self.inputs)
        if isinstance(self.correlation, list) and len(self.correlation) != dim:
            problem = f"the matrix has {len(self.correlation)} rows for {dim} inputs."
            raise StudyError(problem, "Give one row and one column for each input.", key="correlation")
        entries = list(self._correlations().values())
        if not any(isinstance(entry, Unknown) for entry in entries):
            upper = np.zeros((dim, dim))
            upper[np.triu_indices(dim, 1)] = np.array(entries)
            if (least := np.linalg.eigvalsh(upper + upper.T + np.eye(dim))[0]) < 1e-14:
                raise StudyError(
                    f"{self.correlation} is not positive definite: its least eigenvalue is {least:.3g}, "
                    "so no inputs can have these correlations all at once.",
                    "Weaken some, or make them unknown.",
                    key="correlation",
                )

    def quantities(self) -> Mapping[str, float | Unknown]:
        others = {name: value for name, value in super().quantities().items() if name != "correlation"}
        return {**self._correlations(), **others}

    def label(self, name: str) -> str:
        return name if name.startswith("corr(") else super().label(name)

    def from_cube(self, v: Array) -> Array:
        given = list(self._correlations().values())
        unknown = [pair for pair, entry in enumerate(given) if isinstance(entry, Unknown)]
        entries = [entry if isinstance(entry, Unknown) else np.full(len(v), entry) for entry in given]
        correlations, _ = complete(len(self.inputs), [None] * len(given) if self.correlation is None else entries, v)
        theta = super().from_cube(v)
        theta[:, : len(unknown)] = correlations[:, unknown]
        return theta

    def bind(self, theta: Array) -> Parameters:
        p = super().bind(theta)
        _, factor = complete(len(self.inputs), [p[name][:, 0] for name in self._correlations()], theta[:, :0])
        return {**p, "factor": factor}

    def possible(self, p: Parameters) -> Array:
        return np.isfinite(p["factor"].sum(axis=(1, 2)))


def _mahalanobis(x: Array, factor: Array) -> tuple[Array, Array]:
    """The squared lengths `(batch, m)` of the decorrelated columns, and half the log determinant `(batch, 1)`."""
    half_log_det = np.log(np.diagonal(factor, axis1=1, axis2=2)).sum(axis=1, keepdims=True)
    return ((np.linalg.inv(factor) @ x) ** 2).sum(axis=1), half_log_det


class GaussianCopula(_Elliptical):
    """Correlated inputs, in any number, with no extra dependence in the tails."""

    key = "gaussian"
    usual = True

    def couple(self, z: Array, p: Parameters) -> Array:
        # Laid out input by input, so that each marginal gets a contiguous array.
        coupled = np.empty((z.shape[1], len(p["factor"]), z.shape[2])).swapaxes(0, 1)
        return np.matmul(p["factor"], z, out=coupled)

    def logpdf(self, z: Array, p: Parameters) -> Array:
        squared, half_log_det = _mahalanobis(z, p["factor"])
        return ((z**2).sum(axis=1) - squared) / 2 - half_log_det


def _t_from_normal(z: Array, dof: Array) -> Array:
    if (dof == dof[0]).all():
        dof = dof[:1]
    return -np.sign(z) * special.stdtrit(dof, special.ndtr(-np.abs(z)))


class StudentCopula(_Elliptical):
    """Correlated inputs that also tend to be extreme together, in both tails."""

    key = "student-t"

    dof = Quantity(
        4.0, limits=(1, math.inf), closed=True, doc="Degrees of freedom: the fewer, the more joint extremes."
    )

    def couple(self, z: Array, p: Parameters) -> Array:
        dof = p["dof"]
        spherical, squared = [], dof
        for k in range(z.shape[1]):  # given k others, a coordinate is a scaled t with k more degrees of freedom
            spherical.append(_t_from_normal(z[:, k], dof + k) * np.sqrt(squared / (dof + k)))
            squared = squared + spherical[-1] ** 2
        x = p["factor"] @ np.stack(spherical, axis=1)
        return -np.sign(x) * special.ndtri(special.stdtr(dof[:, None], -np.abs(x)))

    def logpdf(self, z: Array, p: Parameters) -> Array:
        dof, dim = p["dof"], z.shape[1]
        x = _t_from_normal(z, dof[:, None])
        squared, half_log_det = _mahalanobis(x, p["factor"])
        scale = (
            special.gammaln((dof + dim) / 2)
            + (dim - 1) * special.gammaln(dof / 2)
            - dim * special.gammaln((dof + 1) / 2)
        )
        margins = (dof + 1) / 2 * np.log1p(x**2 / dof[:, None]).sum(axis=1)
        return scale - half_log_det - (dof + dim) / 2 * np.log1p(squared / dof) + margins
