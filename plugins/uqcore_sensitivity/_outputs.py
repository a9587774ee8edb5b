"""The outputs that a step was asked about."""

from uqcore import Context, StudyError, suggest


def chosen_outputs(context: Context, names: list[str] | None) -> list[str]:
    """`names`, checked, or all of the model's."""
    known = context.model.outputs
    for name in names or ():
        if name not in known:
            raise StudyError(f"{name!r} is not an output.", suggest(name, known), key="outputs")
    return list(names or known)
