"""What inputs with an interval at each score share."""

from typing import NoReturn

from uqcore import Array, Marginal, Parameters, StudyError


class DistributionFree(Marginal):
    """It refuses every question that only a single distribution can answer."""

    distribution_free = True

    def _refuse(self) -> NoReturn:
        raise StudyError(f"a {self.key} is a set of distributions, but one is needed here.", "Name a family instead.")

    def ppf(self, u: Array, p: Parameters) -> Array:
        self._refuse()

    def cdf(self, x: Array, p: Parameters) -> Array:
        self._refuse()

    def logpdf(self, x: Array, p: Parameters) -> Array:
        self._refuse()

    def for_trial(self) -> Marginal:
        return _LowEnd(self)


class _LowEnd(Marginal):
    """One member of the set. Trial runs only ask whether the model works."""

    def __init__(self, whole: DistributionFree) -> None:
        super().__init__(size=whole.size)
        self._whole = whole

    def from_normal(self, z: Array, p: Parameters) -> Array:
        return self._whole.interval(z, p)[0]
