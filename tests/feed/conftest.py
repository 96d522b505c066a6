import pytest

from tests.support.deadlines import ignore_silence, lengthen_deadlines


@pytest.fixture(autouse=True)
def long_deadlines(monkeypatch):
    lengthen_deadlines(monkeypatch)


@pytest.fixture
def never_silent(monkeypatch):
    ignore_silence(monkeypatch)
