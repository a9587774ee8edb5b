"""What a placeholder's format does to the values that the study will give it."""

import numpy as np

from uqcore import Array, Caution, StudyError
from uqcore_external._numbers import to_number
from uqcore_external._templates import PLAIN_WIDTH, Placeholder

_SHARE_OF_SD = 0.1  # such rounding adds 1% to the variance
_SHARE_OF_CONSTANT = 1e-3


def review_format(placeholder: Placeholder, sample: Array, is_calculix: bool) -> Caution | None:
    """Raises StudyError if the solver would read other numbers altogether, and warns if it would read coarse ones."""
    name, written = placeholder.name, placeholder.written
    rows = [placeholder.numbers({name: row}) for row in sample if np.isfinite(row).all()]
    if not rows:
        return None
    texts = [placeholder.text(number).strip() for row in rows for number in row]
    remedy = f"Write {{{{{name}}}}}, or give it more digits with a format like 14.7e."
    if is_calculix and len(longest := max(texts, key=len)) > PLAIN_WIDTH:
        problem = f"{written} gives {longest[:40]}, of which CalculiX would read {PLAIN_WIDTH} characters."
        raise StudyError(problem, f"Write {{{{{name}}}}}.", key="templates")
    meant = np.array(rows)
    read = np.reshape([to_number(text) for text in texts], meant.shape)
    if meant.any() and not read.any():
        problem = f"{written} writes values like {np.abs(meant).max():.4g} as {texts[0]}."
        raise StudyError(problem, remedy, key="templates")
    error = np.sqrt(np.mean((read - meant) ** 2, axis=0))
    varies = np.ptp(meant, axis=0) > 0
    allowed = np.where(varies, _SHARE_OF_SD * meant.std(axis=0), _SHARE_OF_CONSTANT * np.abs(meant[0]))
    if (error <= allowed).all():
        return None
    worst = np.abs(read - meant).argmax()
    message = f"{written} rounds {name} coarsely: the program reads {texts[worst]} for {meant.flat[worst]:.7g}."
    return Caution("rounded-input", f"{message} {remedy}")
