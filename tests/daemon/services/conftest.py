import contextlib

import pytest

from tests.daemon.services.bench import Mosquitto


@pytest.fixture
def broker(tmp_path):
    with contextlib.closing(Mosquitto(tmp_path)) as running:
        yield running
