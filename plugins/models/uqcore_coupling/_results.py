"""What the methods' results have in common."""

from uqcore import Array, Caution, Curve

BELOW = "probability of a value below"
LEVELS = {"q025": 0.025, "q05": 0.05, "q50": 0.5, "q95": 0.95, "q975": 0.975}


def moment_row(mean: float, mean_error: float, sd: float, sd_error: float) -> dict[str, float]:
    return {"mean": float(mean), "mean_error": float(mean_error), "sd": float(sd), "sd_error": float(sd_error)}


def band(output: str, x: Array, lower: Array, middle: Array, upper: Array) -> Curve:
    title = f"CDF of {output} in the closed loop, with two standard errors"
    return Curve(title, output, BELOW, x, middle, lower, upper)


def unstable(gain: float) -> list[Caution]:
    message = (
        f"The loop's gain is {gain:.3g}, so repeating the passes leads away from the fixed point that is reported. "
        "Check that the real system can rest there, and check the sign of the feedback."
    )
    return [Caution("unstable-loop", message)] if abs(gain) > 1 else []
