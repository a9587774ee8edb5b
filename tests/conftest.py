import os
from pathlib import Path

import pytest
from hypothesis import settings

# Test processes share the cores among themselves.
for variable in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "NUMBA_NUM_THREADS"):
    os.environ.setdefault(variable, "1")

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=60, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def shared_data():
    """The reference data, which are not ours to ship: beside the checkout, or where UQCORE_DATA says."""
    folder = Path(os.environ.get("UQCORE_DATA", Path(__file__).parents[2] / "shared" / "data"))
    if not folder.is_dir():
        pytest.skip("the reference data are absent: put them in ../shared/data, or set UQCORE_DATA")
    return folder
