"""Run by test_mid360_discovery.py, inside a network namespace: the search broadcasts."""

import json
import threading
import time
from pathlib import Path

from click.testing import CliRunner

from fcvd.cli.check import command
from fcvd.config.devices import Lidar
from fcvd.daemon.preflight.search import search_for_lidar
from fcvd.report import check
from fcvd.sim.devices.lidar.fake import FakeLidar
from fcvd.sim.devices.lidar.scanner import Scanner
from fcvd.sim.world.body import Body
from fcvd.sim.world.world import NO_TRIANGLES, World
from tests.drivers.namespace import LidarSide, bring_up

UNITS = {"192.168.1.142": 9, "10.0.0.7": 35, "192.168.1.143": 10}

bring_up("192.168.1.50", *UNITS)
scanner = Scanner(World(NO_TRIANGLES, NO_TRIANGLES, -100.0), (0, 0, 0), (0, 0, 0), 0.35, 0)
results = {"none": list(search_for_lidar(Lidar()))}
lidars = [FakeLidar(LidarSide(), (address, 56100), scanner) for address in UNITS]
for lidar, device_type in zip(lidars, UNITS.values(), strict=True):
    lidar.faults.device_type = device_type


def answer():
    while True:
        time.sleep(0.02)
        for lidar in lidars:
            lidar.step(Body(0, 0, 0, 0), Body(0, 0, 0, 0))


threading.Thread(target=answer, daemon=True).start()
check._PATIENCE_S = 0.5
Path("fcvd.toml").write_text(
    'photos.enabled = false\nstorage.folder = "."\nautopilot.url = "udpin://127.0.0.1:14540"'
)
results["check"] = CliRunner().invoke(command, ["--config", "fcvd.toml"]).output.splitlines()
print(json.dumps(results))
