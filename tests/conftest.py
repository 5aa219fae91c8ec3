import gc

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="module", autouse=True)
def _full_collections_only_between_modules():
    """One can take a second, which a gateway in the same process would rightly call a stall."""
    gc.set_threshold(*gc.get_threshold()[:2], 10**9)
    gc.collect()
