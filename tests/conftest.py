import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

settings.register_profile(
    "seeded", derandomize=True, deadline=None, max_examples=25, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def corpus():
    """The folder of other people's mesh files, with its manifest.json."""
    folder = os.environ.get("HHO_MESH_CORPUS")
    if not folder:
        pytest.skip("HHO_MESH_CORPUS is not set")
    return Path(folder)
