import os

import pytest


def require(condition, reason):
    """Skip a test whose tool is absent; but under FFGATE_TEST_STRICT, as in CI, fail it."""
    if not condition:
        (pytest.fail if os.environ.get("FFGATE_TEST_STRICT") else pytest.skip)(reason)
