"""How precisely each estimate is made."""

from dataclasses import dataclass

from uqcore import Propagator

_LARGE = 0.15  # above this probability, the error is held in absolute terms
_FINEST = 0.001
_STEERING_TOLERANCE = 0.04
_STEERING_RUNS = 200_000
_ROUGH_TOLERANCE, _ROUGH_RUNS = 0.1, 20_000


@dataclass(frozen=True)
class Precision:
    """Gives the propagator `adaptive`, set for the job at hand."""

    tolerance: float
    max_runs: int

    def final(self, rough: float = 0.0) -> Propagator:
        """For a probability that will be reported, and is about `rough`."""
        return _adaptive(max(self.tolerance * _LARGE / max(rough, _LARGE), _FINEST), self.max_runs)

    def steering(self) -> Propagator:
        """For a sample of failures that only guides a search."""
        return _adaptive(max(self.tolerance, _STEERING_TOLERANCE), min(self.max_runs, _STEERING_RUNS))

    def rough(self) -> Propagator:
        """For a probability that only says whether a point deserves a closer look."""
        return _adaptive(max(self.tolerance, _ROUGH_TOLERANCE), min(self.max_runs, _ROUGH_RUNS))


def _adaptive(tolerance: float, max_runs: int) -> Propagator:
    return Propagator.from_spec({"type": "adaptive", "tolerance": tolerance, "max_runs": max_runs})
