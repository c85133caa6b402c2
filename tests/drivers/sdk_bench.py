"""Run by test_mid360_sdk.py, inside a network namespace: the SDK broadcasts."""

import json
import os
import signal
import time

import numpy as np

from fcvd.config.devices import Lidar
from fcvd.daemon.devices.lidar import LidarFeed
from fcvd.sim.devices.lidar.control import Keys
from fcvd.sim.devices.lidar.fake import FakeLidar, warm_up
from fcvd.sim.devices.lidar.scanner import Scanner
from fcvd.sim.world.body import Body
from fcvd.sim.world.world import NO_TRIANGLES, World
from fcvd_drivers.network import UdpNetwork
from tests.drivers.namespace import LidarSide, bring_up

bring_up()
corners = np.array([(6, y, z) for y in (-4, 4) for z in (1, 9)], float)
world = World(corners[[[0, 1, 2], [1, 2, 3]]], NO_TRIANGLES, -100.0)
settings = Lidar(backend="sdk", address="127.0.0.2", host_address="127.0.0.1")
scanner = Scanner(world, settings.mount_deg, settings.offset_m, 0.35, 0)
lidar = FakeLidar(LidarSide(), (settings.address, 56100), scanner)
lidar.imu.bias[:] = 0.0  # so that any tilt is the back end's
warm_up(scanner)
feed = LidarFeed(settings, 0.35, UdpNetwork())
zero_s, body = time.monotonic(), Body(0, 0, 0, 5)


def run_until(done):
    global body
    sweeps, deadline_s = [], time.monotonic() + 30
    while not done(sweeps):
        assert time.monotonic() < deadline_s, feed.health
        time.sleep(0.01)
        now_s = min(time.monotonic() - zero_s, body.time_s + 0.03)
        before, body = body, body._replace(time_s=now_s)
        lidar.step(before, body)
        feed.add_pose(body.time_s, body[1:4], np.eye(3))
        sweeps += filter(None, (raw.place() for raw in feed.poll(body.time_s)))
    return sweeps


results = {}
stages = {"start": None, "abort": signal.SIGABRT, "hang": signal.SIGSTOP, "360S": signal.SIGKILL}
for stage, blow in stages.items():
    if stage == "360S":  # new from the factory, so it streams nowhere
        lidar.faults.device_type, lidar.keys = 35, Keys((settings.address, 56100))
    if blow:
        os.kill(feed._source._child.pid, blow)
        run_until(lambda _: feed.health.silent)
    problem = feed.health.problem
    sweeps = run_until(lambda sweeps: len(sweeps) >= 5)
    points = np.concatenate([sweep.points_enu_m[~sweep.doubtful] for sweep in sweeps])
    results[stage] = [problem, len(points), points[:, 0].mean(), feed.health.mount_error_deg]
feed.close()
print(json.dumps(results))
