"""Evidence that contradicts what an earlier step had learnt."""

import numpy as np

from uqcore._base.errors import Caution
from uqcore._contracts.sampler import Draws
from uqcore._inputs.knowledge import Knowledge, Posterior
from uqcore.numerics import weighted_quantiles

_FAR_TAIL = 0.002


def conflict_with_earlier(earlier: Knowledge, draws: Draws) -> list[Caution]:
    """A warning if `draws` lie far out in the earlier posterior that was their prior, where it is only a guess."""
    if not isinstance(earlier, Posterior):
        return []
    middle = np.array([weighted_quantiles(column, 0.5, draws.weights) for column in draws.points.T])
    # An unknown that no step has learnt about still has the study's own prior, which is exact.
    learnt = earlier.from_cube(middle[None])[0] != earlier.space.from_cube(middle[None])[0]
    far = learnt & (np.minimum(middle, 1 - middle) < _FAR_TAIL)
    names = [name for name, is_far in zip(earlier.space.unknowns, far, strict=True) if is_far]
    message = (
        f"This evidence contradicts what earlier steps found for {', '.join(names)}. So far out, their posterior is "
        "known only roughly, and these intervals are not to be trusted. Check the units, and that all the specimens "
        "come from one population. If they do, give all the measurements to one step."
    )
    return [Caution("misfit", message)] if names else []
