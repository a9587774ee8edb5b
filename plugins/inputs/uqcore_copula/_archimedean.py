"""Clayton, Gumbel and Frank copulas in any dimension: `C(u) = psi(t_1 + ... + t_d)` with `u_i = psi(t_i)`.

Each `t` is held as its logarithm, since strong dependence spreads it over hundreds of decades.
"""

import math
from collections.abc import Mapping
from typing import ClassVar

import numpy as np
from scipy import special

from uqcore import Array, Copula, Parameters, Quantity, RunError, StudyError, Unknown

_STRONGEST_TAU = 0.95


def _softplus(x: Array) -> Array:
    return np.maximum(x, 0) + np.log1p(np.exp(-np.abs(x)))


def _log_expm1(x: Array) -> Array:
    return x + np.log(-np.expm1(-x))


def _log1mexp(x: Array) -> Array:
    """`ln(1 - exp(-x))`, exact for small and large x."""
    with np.errstate(divide="ignore"):
        return np.where(x < 0.7, np.log(-np.expm1(-x)), np.log1p(-np.exp(-x)))


class _Archimedean(Copula):
    _limits: ClassVar[tuple[float, float]]

    def _log_t(self, z: Array, theta: Array) -> Array:
        """The inverse of psi, at normal scores."""
        raise NotImplementedError

    def _log_psi(self, log_t: Array, theta: Array, order: int) -> Array:
        """The log of the size of psi's derivative of this order."""
        raise NotImplementedError

    def _tau(self, theta: Array) -> Array:
        raise NotImplementedError

    def _theta(self, tau: Array) -> Array:
        raise NotImplementedError

    def _weakest_tau(self) -> float:
        return 0.0

    def quantities(self) -> Mapping[str, float | Unknown]:
        if self.theta is not None:
            return {"theta": self.theta}
        low, high = self._theta(np.array([self._weakest_tau(), _STRONGEST_TAU])).tolist()
        return {"theta": Unknown(low, high, limits=self._limits)}

    def from_cube(self, v: Array) -> Array:
        if self.theta is not None:
            return super().from_cube(v)
        return self._theta(self._weakest_tau() + v * (_STRONGEST_TAU - self._weakest_tau()))

    def derived(self, p: Parameters) -> Parameters:
        return {"tau": self._tau(p["theta"])}

    def _strength(self, p: Parameters) -> Array:
        return np.maximum(np.abs(p["theta"]), 1e-9)  # the formulas are 0/0 at independence

    def couple(self, z: Array, p: Parameters) -> Array:
        theta = self._strength(p)
        coupled = np.empty((z.shape[1], len(theta), z.shape[2])).swapaxes(0, 1)
        coupled[:, 0] = z[:, 0]
        log_total = self._log_t(z[:, 0], theta)
        for order in range(1, z.shape[1]):
            log_t = self._next_log_t(log_total, special.log_ndtr(z[:, order]), theta, order)
            coupled[:, order] = special.ndtri_exp(np.minimum(self._log_psi(log_t, theta, 0), -1e-300))
            log_total = np.logaddexp(log_total, log_t)
        return coupled

    def _next_log_t(self, log_total: Array, log_u: Array, theta: Array, order: int) -> Array:
        """Invert the conditional CDF, `psi_k(total + t) / psi_k(total) = u`.

        Its logarithm is convex and falling in t, so Newton's method from zero rises to the root.
        """
        start = self._log_psi(log_total, theta, order)
        log_t = np.log(-log_u) + start - self._log_psi(log_total, theta, order + 1)
        for _ in range(200):
            log_sum = np.logaddexp(log_total, log_t)
            reached = self._log_psi(log_sum, theta, order)
            excess = reached - start - log_u
            unsettled = excess > 1e-10 * (1 + np.abs(start))
            if not unsettled.any():
                return log_t
            log_step = np.log(np.where(unsettled, excess, 1)) + reached - self._log_psi(log_sum, theta, order + 1)
            log_t = np.where(unsettled, np.logaddexp(log_t, log_step), log_t)
        raise RunError(f"The {self.key} copula cannot be sampled at theta = {theta.max():g}. Use a smaller theta.")

    def logpdf(self, z: Array, p: Parameters) -> Array:
        theta = self._strength(p)
        log_t = [self._log_t(z[:, k], theta) for k in range(z.shape[1])]
        joint = self._log_psi(special.logsumexp(log_t, axis=0), theta, len(log_t))
        return joint - sum(self._log_psi(one, theta, 1) for one in log_t)


_THETA_DOC = "The strength of dependence. If left out it is unknown, with a flat prior on Kendall's tau up to 0.95."


class ClaytonCopula(_Archimedean):
    """Inputs that are most alike when they are low."""

    key = "clayton"
    _limits = (0, 200)

    theta = Quantity(limits=_limits, closed=True, doc=_THETA_DOC)

    def _log_t(self, z: Array, theta: Array) -> Array:
        return _log_expm1(-theta * special.log_ndtr(z))

    def _log_psi(self, log_t: Array, theta: Array, order: int) -> Array:
        return sum(np.log(1 / theta + k) for k in range(order)) - (1 / theta + order) * _softplus(log_t)

    def _next_log_t(self, log_total: Array, log_u: Array, theta: Array, order: int) -> Array:
        return _softplus(log_total) + _log_expm1(-log_u / (1 / theta + order))

    def _tau(self, theta: Array) -> Array:
        return theta / (theta + 2)

    def _theta(self, tau: Array) -> Array:
        return 2 * tau / (1 - tau)


class GumbelCopula(_Archimedean):
    """Inputs that are most alike when they are high."""

    key = "gumbel"
    _limits = (1, 200)

    theta = Quantity(limits=_limits, closed=True, doc=_THETA_DOC)

    def _log_t(self, z: Array, theta: Array) -> Array:
        return theta * np.log(-special.log_ndtr(z))

    def _log_psi(self, log_t: Array, theta: Array, order: int) -> Array:
        # psi = exp(-w) with w = t^(1/theta); its k-th derivative is psi t^-k times a polynomial in w.
        w = np.exp(log_t / theta)
        if order == 0:
            return -w
        zero = np.zeros_like(theta)
        terms = [zero, 1 / theta]
        for k in range(1, order):
            terms = [
                (k - j / theta) * same + lower / theta
                for j, (same, lower) in enumerate(zip([*terms, zero], [zero, *terms], strict=True))
            ]
        polynomial = terms[-1]
        for term in terms[-2:0:-1]:
            polynomial = polynomial * w + term
        return np.log(polynomial) + (1 / theta - order) * log_t - w

    def _tau(self, theta: Array) -> Array:
        return 1 - 1 / theta

    def _theta(self, tau: Array) -> Array:
        return 1 / (1 - tau)


class FrankCopula(_Archimedean):
    """Dependence that is even across the range. Between two inputs it may be negative."""

    key = "frank"
    _limits = (-200, 200)

    theta = Quantity(limits=_limits, closed=True, doc=_THETA_DOC)

    def validate(self) -> None:
        super().validate()
        least = self.theta.low if isinstance(self.theta, Unknown) else self.theta
        if len(self.inputs) > 2 and least is not None and least < 0:
            raise StudyError(f"{least:g} is negative, with more than two inputs.", "Keep it at least 0.", key="theta")

    def _weakest_tau(self) -> float:
        return -_STRONGEST_TAU if len(self.inputs) == 2 else 0.0

    def _mirrored(self, z: Array, p: Parameters) -> Array:
        """Negative dependence is positive dependence with the second input reversed."""
        return z if z.shape[1] > 2 else z * np.stack([np.ones_like(p["theta"]), np.copysign(1, p["theta"])], axis=1)

    def couple(self, z: Array, p: Parameters) -> Array:
        return self._mirrored(super().couple(self._mirrored(z, p), p), p)

    def logpdf(self, z: Array, p: Parameters) -> Array:
        return super().logpdf(self._mirrored(z, p), p)

    def _log_t(self, z: Array, theta: Array) -> Array:
        u, rest = special.ndtr(z), special.ndtr(-z)
        return np.log(np.log1p(np.exp(-theta * u) * np.expm1(-theta * rest) / np.expm1(-theta * u)))

    def _log_psi(self, log_t: Array, theta: Array, order: int) -> Array:
        t = np.exp(log_t)
        shifted = t - _log1mexp(theta)
        if order == 0:
            shortfall = np.log1p(np.expm1(theta) * -np.expm1(-t)) / theta  # 1 - psi
            with np.errstate(divide="ignore"):
                return np.where(
                    shortfall < 0.5, np.log1p(-np.minimum(shortfall, 0.5)), np.log(-_log1mexp(shifted) / theta)
                )
        # The derivative is a polylogarithm of w = exp(-shifted), whose numerator has the Eulerian numbers.
        eulerian = [
            sum((-1) ** j * math.comb(order, j) * (k + 1 - j) ** (order - 1) for j in range(k + 1))
            for k in range(max(1, order - 1))
        ]
        numerator = np.polynomial.polynomial.polyval(np.exp(-shifted), np.array(eulerian, float))
        return np.log(numerator / theta) - shifted - order * _log1mexp(shifted)

    def _next_log_t(self, log_total: Array, log_u: Array, theta: Array, order: int) -> Array:
        if order > 1:
            return super()._next_log_t(log_total, log_u, theta, order)
        return np.log(_softplus(_log_expm1(-log_u) + _log1mexp(np.exp(log_total) - _log1mexp(theta))))

    def _tau(self, theta: Array) -> Array:
        size = np.maximum(np.abs(theta), 0.01)
        debye = math.pi**2 / 6 + size * _log1mexp(size) - special.spence(-np.expm1(-size))
        return np.where(np.abs(theta) < 0.01, theta / 9, np.sign(theta) * (1 - 4 / size + 4 * debye / size**2))

    def _theta(self, tau: Array) -> Array:
        grid = np.concatenate([[0], np.geomspace(0.01, 200, 2000)])
        return np.sign(tau) * np.interp(np.abs(tau), self._tau(grid), grid)
