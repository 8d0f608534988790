import os
from pathlib import Path

import pytest


@pytest.fixture(scope="session")
def real_data():
    """The folder of public recordings, which are not part of the project."""
    folder = os.environ.get("STREAMCAST_DATA")
    if not folder or not Path(folder).is_dir():
        pytest.skip("STREAMCAST_DATA does not name a folder of recordings")
    return Path(folder).resolve()
