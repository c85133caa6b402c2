import pytest

from tests.daemon.flights.field import FIRMWARES, Field


@pytest.fixture(params=FIRMWARES)
def field(request, tmp_path, monkeypatch):
    made = Field(request.param, tmp_path, monkeypatch)
    yield made
    made.close()
