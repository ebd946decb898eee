import pytest


@pytest.fixture(autouse=True)
def cache(tmp_path, monkeypatch):
    """Models and engines go here, not to the user's cache."""
    monkeypatch.setattr("pathlib.Path.home", lambda: tmp_path)
    monkeypatch.delenv("XDG_CACHE_HOME", raising=False)
    return tmp_path / ".cache" / "bpda"
