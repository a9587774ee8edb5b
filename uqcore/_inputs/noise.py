"""Measurement noise on one output."""

from collections.abc import Mapping
from dataclasses import dataclass

from uqcore._inputs.distributions import UncertaintyModel
from uqcore._inputs.unknowns import Unknown


@dataclass(frozen=True)
class Noise:
    """Gaussian error. A bare sd stands for one that is absolute, and independent from reading to reading."""

    sd: float | Unknown
    relative: bool = False
    """Whether `sd` is a fraction of the true value."""
    length: float | Unknown | None = None
    """Along a history, the errors have the correlation `exp(-|gap in time| / length)`."""

    @classmethod
    def of(cls, noise: "float | Unknown | Noise") -> "Noise":
        return noise if isinstance(noise, Noise) else cls(noise)


class NoiseModel(UncertaintyModel):
    """A noise as a part of the space of unknowns."""

    def __init__(self, noise: Noise) -> None:
        super().__init__()
        self._noise = noise

    def quantities(self) -> Mapping[str, float | Unknown]:
        if self._noise.length is None:
            return {"noise": self._noise.sd}
        return {"noise": self._noise.sd, "noise_length": self._noise.length}
