import logging
import os
from pathlib import Path

import pytest


@pytest.fixture(autouse=True)
def _logging_as_it_was():
    """A command run in this process sets up the package's log, which would outlive its test."""
    logger = logging.getLogger("streamcast")
    handlers, level = list(logger.handlers), logger.level
    yield
    logger.handlers = handlers
    logger.setLevel(level)


@pytest.fixture(scope="session")
def real_data():
    """The folder of public recordings, which are not part of the project."""
    folder = os.environ.get("STREAMCAST_DATA")
    if not folder or not Path(folder).is_dir():
        pytest.skip("STREAMCAST_DATA does not name a folder of recordings")
    return Path(folder).resolve()
