"""The outputs that a step was asked about."""

from uqcore import Context, StudyError, suggest


def chosen_outputs(context: Context, names: list[str] | None) -> list[str]:
    """`names`, checked, or all of the model's."""
    known = context.model.outputs
    for name in names or ():
        if name not in known:
            raise StudyError(f"{name!r} is not an output.", suggest(name, known), key="outputs")
    if not known:
        raise StudyError("the model has only histories.", "Add an output that is one number, such as a history's peak.")
    return list(names or known)


def chosen_quantities(context: Context, names: list[str] | None) -> list[str]:
    """Like `chosen_outputs`, but inputs may be named too, and a study with no model has only those."""
    inputs = {name: each for name, each in context.space.inputs.items() if each.size == 1}
    if not context.has_model and not names:
        return [name for name, each in inputs.items() if each.scatters or each.unknowns()]
    if not names:
        return chosen_outputs(context, None)
    known = [*(context.model.outputs if context.has_model else ()), *inputs]
    for name in names:
        if name not in known:
            raise StudyError(f"{name!r} is not an output or an input.", suggest(name, known), key="outputs")
    return list(names)
