"""The real daemon and a fake autopilot on a virtual clock, with the test as the crew.

The lidar and the planner are doubles, which makes a whole flight take about a second.
"""

import asyncio
import math
from dataclasses import dataclass

import numpy as np
import pytest

from fcvd.config.settings import Settings
from fcvd.daemon import main as daemon
from fcvd.daemon.devices.lidar import LidarHealth
from fcvd.daemon.host import Host
from fcvd.daemon.observer import Observer
from fcvd.flight.messages import Phase
from fcvd.geometry.geodesy import SiteFrame
from fcvd.mapping.sweep import Sweep
from fcvd.mission.document import MissionFile, for_upload
from fcvd.mission.items import Item
from fcvd.sim.devices.autopilot.ardupilot import FakeArduPilot
from fcvd.sim.devices.autopilot.link import Endpoint, mav
from fcvd.sim.devices.autopilot.px4 import FakePx4
from fcvd.sim.devices.camera.gimbal import FakeGimbal
from fcvd.sim.devices.network import LOOPBACK, MemoryNetwork
from fcvd.sim.devices.operator import GROUND_STATION, Operator
from fcvd.sim.run.clock import VirtualLoop
from fcvd.sim.run.virtual import InlineExecutor
from fcvd.sim.world.body import Body
from tests.flight.straight import StraightPlanner

FIRMWARES = ("px4", "ardupilot")
only_px4 = pytest.mark.parametrize("field", ["px4"], indirect=True)
only_ardupilot = pytest.mark.parametrize("field", ["ardupilot"], indirect=True)
ORIGIN = (22.5, 113.9, 30.0)  # where both firmwares' projections are well off the truth
WAYPOINTS = ((0.0, 0.0, 2.0), (4.0, 0.0, 2.0), (8.0, 0.0, 3.0), (12.0, 0.0, 3.0))
DAEMON, AUTOPILOT = (LOOPBACK, 14540), (LOOPBACK, 14580)
SETPOINT, COMMAND = 84, 76


def place(east, north, up=0.0):
    return (*SiteFrame(ORIGIN).to_geodetic((east, north, 0.0))[:2].tolist(), up)


def mission(firmware, waypoints=WAYPOINTS, land=(10.0, 0.0), extra=(), fence=()):
    """Take off, face north at each waypoint, and land."""
    rows = [(3, 22, (0, 0, 0, 0, *place(0, 0, 2.0)))]
    for waypoint in waypoints:
        rows.append((3, 16, (0, 0, 0, 0, *place(*waypoint))))
        if firmware == "ardupilot":
            rows.append((2, 115, (0,) * 7))
    rows[3:3] = extra
    if land:
        rows.append((3, 21, (0, 0, 0, 0, *place(*land))))
    items = [Item(seq, *row) for seq, row in enumerate(rows, 1)]
    return MissionFile(for_upload(items, firmware, ORIGIN), firmware, fence=tuple(fence))


@dataclass
class EmptySweep:
    end_s: float
    origin_enu_m: tuple

    def place(self, trim_rad):
        return Sweep(np.empty((0, 3)), np.array(self.origin_enu_m), np.eye(3))


class StubLidar:
    """With `unplaced`, packets come but make no sweeps."""

    silent = unplaced = False
    warnings, pose, _swept_s = (), None, 0.0

    @property
    def health(self):
        return LidarHealth(self.silent, None, (), self.warnings, "sampling", None, 0.0, 0, 0, 0)

    def poll(self, now_s):
        if self.silent or self.unplaced or not self.pose or now_s - self._swept_s < 0.099:
            return []
        self._swept_s = now_s
        return [EmptySweep(now_s, self.pose[1])]

    def add_pose(self, *pose):
        self.pose = pose

    def take_datagrams(self):
        return []

    def forget_poses(self): ...

    def close(self): ...


def kind_of(frame):
    return int.from_bytes(frame[7:10], "little")


class Wire:
    """The autopilot's port. `up` and `down` give the delays of a frame's copies: none drops it."""

    def __init__(self, port, clock):
        self.port, self.sent = port, []  # what the daemon sent: time and frame
        self.up = self.down = lambda frame: (0.0,)
        self._clock, self._ups, self._downs = clock, [], []

    def send(self, data, to):
        self._downs += [(self._clock() + delay, data, to) for delay in self.down(data)]
        for _, frame, address in self._due(self._downs):
            self.port.send(frame, address)

    def receive(self):
        for data, sender in self.port.receive():
            self.sent.append((self._clock(), data))
            self._ups += [(self._clock() + delay, data, sender) for delay in self.up(data)]
        return [entry[1:] for entry in self._due(self._ups)]

    def _due(self, queue):
        due = [entry for entry in queue if entry[0] <= self._clock()]
        queue[:] = [entry for entry in queue if entry[0] > self._clock()]
        return due

    def messages(self, kind, since_s=0.0):
        codec = mav.MAVLink(None)
        found = [(t, frame) for t, frame in self.sent if kind_of(frame) == kind and t >= since_s]
        return [(t, codec.decode(bytearray(frame))) for t, frame in found]


@dataclass
class Notes(Observer):
    status = scan = outputs = None
    events: list
    steps: list

    def on_event(self, event):
        self.events.append(event)

    def on_status(self, status):
        self.status = status

    def on_scan(self, scan):
        self.scan = scan

    def on_step(self, inputs, outputs):
        self.outputs = outputs
        self.steps.append((inputs, outputs))


class Field:
    def __init__(self, firmware, folder, monkeypatch, tracking="tuned", **tables):
        self.firmware, self.network = firmware, MemoryNetwork()
        self.settings = Settings(
            **{
                "target": {"origin": ORIGIN},
                "autopilot": {"url": "udpin://{}:{}".format(*DAEMON)},
                "gimbal": {"address": LOOPBACK},
                "storage": {"folder": folder},
                **tables,
            }
        )
        self.lidar = StubLidar()
        monkeypatch.setattr(daemon, "LidarFeed", lambda *args: self.lidar)
        monkeypatch.setattr(daemon.deskew, "warm_up", lambda: None)
        kind = FakePx4 if firmware == "px4" else FakeArduPilot
        self.autopilot = kind(ORIGIN, Body(0.0, 0.0, 0.0, 0.0, yaw=math.pi / 2), 0, tracking)
        self.wire = Wire(self.network.bind(AUTOPILOT), lambda: self.autopilot.now_s)
        self.link = self.autopilot.connect(self.wire, DAEMON)
        air = self.autopilot.connect(self.network.bind((LOOPBACK, 1)), (LOOPBACK, 2))
        air.streams = {0: air.streams[0]}
        ground = Endpoint(self.network.bind((LOOPBACK, 2)), (LOOPBACK, 1), GROUND_STATION)
        self.crew = Operator(ground, firmware)
        self.gimbal = FakeGimbal(self.network, (LOOPBACK, 37260))
        self.worker = InlineExecutor(self.settings.planner.budget_s)
        self.notes, self.track, self.planner = Notes([], []), [], None
        self.each_step = lambda: None
        self._loop = VirtualLoop(self._advance)
        self._task = self._ports = None

    @property
    def now_s(self):
        return self._loop.time()

    @property
    def position(self):
        return self.autopilot.airframe.body.position

    @property
    def speed_mps(self):
        first, last = np.array(self.track[-10]), np.array(self.track[-1])
        return np.linalg.norm(last[1:4] - first[1:4]) / (last[0] - first[0])

    @property
    def phase(self):
        return self.notes.outputs.phase if self.notes.outputs else None

    @property
    def codes(self):
        return [event.code for event in self.notes.events]

    def text_of(self, code):
        return [event.text for event in self.notes.events if event.code == code][-1]

    def mode_requests(self, since_s=0.0):
        return [t for t, m in self.wire.messages(COMMAND, since_s) if m.command == 176]

    def nearest_m(self, point, since_s=0.0):
        track = np.array(self.track)
        return np.linalg.norm(track[track[:, 0] >= since_s, 1:4] - point, axis=1).min()

    def start(self, observers=(), **options):
        def make_navigator(*args, **keywords):
            self.planner = StraightPlanner(*args, **keywords)
            return self.planner

        self.notes.status = self.notes.outputs = None
        self._ports = self.network.process()
        host = Host(self._ports, self.worker, wall_clock=False)
        self._task = self._loop.create_task(
            daemon.run(
                self.settings,
                host,
                [*observers, self.notes],
                make_navigator=make_navigator,
                **options,
            )
        )

    def terminate(self):
        task, self._task = self._task, None
        task.cancel()
        self.until(task.done, 12)

    def kill(self):
        self._ports.kill()
        task, self._task = self._task, None
        while not task.done():
            task.cancel()
            self.wait(0.01)

    def close(self):
        if self._task:
            self.kill()
        self.wait(0.01)
        self._loop.close()

    def wait(self, seconds):
        self._loop.run_until_complete(asyncio.sleep(seconds))
        if self._task and self._task.done():
            self._task.result()

    def until(self, condition, limit_s=60.0):
        end_s = self.now_s + limit_s
        while not condition():
            assert self.now_s < end_s, f"gave up in {self.phase} after {self.codes}"
            self.wait(0.1)

    def do(self, script):
        """Let the crew go through one of its scripts."""

        async def follow():
            for _ in script:
                await asyncio.sleep(0.01)
                self.crew.listen(self.now_s)

        self.crew.listen(self.now_s)
        self._loop.run_until_complete(follow())

    def upload(self, contents=None, **parameters):
        self.do(self.crew.prepare(contents or mission(self.firmware), parameters))

    def until_ready(self):
        self.wait(0.3)
        self.until(lambda: self.notes.status and self.notes.status.ready, 20)

    def take_off(self):
        self.until_ready()
        self.do(self.crew.launch())
        self.until(lambda: self.phase is Phase.FLYING, 20)

    def cruise(self, contents=None, **parameters):
        """From switching on to full speed, 5 m along the scan."""
        self.upload(contents, **parameters)
        self.start()
        self.take_off()
        self.until(lambda: self.position[0] > 5)

    def until_landed(self):
        self.until(lambda: not self.autopilot.armed, 90)
        self.wait(1.2)

    def _advance(self, to_s):
        to_s = min(to_s, self.autopilot.now_s + 0.04)
        self.autopilot.advance(to_s)
        body = self.autopilot.airframe.body
        self.gimbal.step(body)
        self.track.append((*body[:4], body.yaw))
        self.each_step()
        return to_s
