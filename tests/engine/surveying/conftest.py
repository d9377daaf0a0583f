import pytest


@pytest.fixture(autouse=True)
def home(tmp_path, monkeypatch):
    """An unfinished survey keeps its rows there."""
    monkeypatch.setenv("PLANTLOOP_HOME", str(tmp_path / "home"))
    return tmp_path / "home"


@pytest.fixture
def site(tmp_path):
    (tmp_path / "site").mkdir()
    return tmp_path / "site"
