"""Set-up for the whole suite."""

import pytest
from hypothesis import HealthCheck, settings

settings.register_profile(
    "repeatable",
    derandomize=True,
    deadline=None,
    database=None,
    max_examples=50,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("repeatable")


@pytest.fixture(autouse=True, scope="session")
def _private_cache(tmp_path_factory):
    """Keeps travel-time tables out of the user's cache."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("STOPEWATCH_CACHE", str(tmp_path_factory.mktemp("cache")))
        yield
