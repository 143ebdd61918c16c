import pytest


@pytest.fixture(autouse=True)
def known_secret(monkeypatch):
    """Seeds the watermark of every board that is flashed here."""
    monkeypatch.setattr("secrets.token_bytes", bytes)
