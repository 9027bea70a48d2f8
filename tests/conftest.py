from contextlib import ExitStack

import pytest
from hypothesis import HealthCheck, settings

from tests.support import require

settings.register_profile(
    "seeded", derandomize=True, database=None, deadline=None, suppress_health_check=HealthCheck
)
settings.load_profile("seeded")


@pytest.fixture
def lab_drive():
    """Makes lab drives, taking LabDrive's arguments, and removes them after the test."""
    from tests.lab import LabDrive, unavailable_reason

    reason = unavailable_reason()
    require(reason is None, reason)
    with ExitStack() as drives:
        yield lambda *args, **kwargs: drives.enter_context(LabDrive(*args, **kwargs))
