import pytest

from streamcast.recordings import open_recording


@pytest.fixture
def save(tmp_path):
    def save(content, name="walk.csv"):
        path = tmp_path / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return save


@pytest.fixture
def read(save):
    def read(content, name="walk.csv", **options):
        return open_recording(save(content, name), **options)

    return read
