"""Unknowns whose answer is set by an end of their range, or held back by their prior."""

from collections.abc import Collection

from uqcore import Caution, Context, Posterior


def at_bounds(context: Context, posterior: Posterior, left_open: Collection[str] = ()) -> list[Caution]:
    """Those `left_open` by the tests reach their bounds as a matter of course."""
    population = posterior.draw(100, context.rng)
    doubts = {
        name: each.doubt(population.parameters(name)) for name, each in context.space.inputs.items() if each.unknowns()
    }
    messages = [f"For {name}, {doubt}" for name, doubt in doubts.items() if doubt]
    for (name, unknown), values in zip(context.space.unknowns.items(), posterior.theta.T, strict=True):
        if name not in left_open and (trouble := unknown.trouble(values, posterior.weights)):
            messages.append(f"{name} {trouble}")
    return [Caution("at-bound", message) for message in messages]
