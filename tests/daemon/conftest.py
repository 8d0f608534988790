import pytest

from streamcast.daemon import service


@pytest.fixture(autouse=True)
def _brisk_reviews(monkeypatch, caplog):
    monkeypatch.setattr(service, "REVIEW_EVERY_S", 0.05)
    caplog.set_level("INFO", "streamcast")
