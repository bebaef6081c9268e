import os
from pathlib import Path

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def real_data():
    folder = os.environ.get("GRAPHFH_DATA")
    if not folder or not Path(folder).is_dir():
        pytest.skip("real data sets are absent: set GRAPHFH_DATA to their folder")
    return Path(folder)
