"""Everything round the daemon: the aircraft, its devices, the crew, and the faults."""

import math
from array import array
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from fcvd.arrays import Floats
from fcvd.config.settings import Settings
from fcvd.errors import InputError
from fcvd.sim.devices.camera.gimbal import FakeGimbal
from fcvd.sim.devices.lidar.fake import FakeLidar, warm_up
from fcvd.sim.devices.lidar.scanner import Scanner
from fcvd.sim.devices.network import LOOPBACK
from fcvd.sim.devices.operator import Operator, Script
from fcvd.sim.devices.vehicle import Aircraft
from fcvd.sim.run.log import Log
from fcvd.sim.scoring.track import Track, nominal_track
from fcvd.sim.world.scene import FaultKind, Scene
from fcvd.sim.world.world import World
from fcvd_drivers.network import Network

_LONGEST_STEP_S = 0.04
_UPLOAD_STEP_S = 0.001
_REACTION_S = 1.5  # for the pilot to take control when told to
_LOOK_S = 3.0  # the pilot waits this long after a fault before resuming
_LIDAR_PATIENCE_S = 15.0  # it spins up in a few, where an estimator may take a minute
_LEGS_M = 0.1  # under a lidar that hangs below the airframe
_GIVEN_UP_S = 8.0
_STUCK_S, _STUCK_M = 120.0, 1.0
_COLUMNS = 8
_IN_CONTROL = ("standby", "engaging", "flying", "holding", "leaving")


class Daemon(Protocol):
    log: Log
    start_up_s: float  # the longest it may take to become ready

    def start(self) -> None: ...

    def kill(self) -> None: ...

    def stall(self, stalled: bool) -> None:
        """Hold back every plan, or let them through again."""


@dataclass(frozen=True)
class Wiring:
    """The loopback ports of a simulated aircraft, from `base` up."""

    base: int

    @property
    def autopilot(self) -> tuple[str, int]:
        return LOOPBACK, self.base + 2

    @property
    def numbers(self) -> list[int]:
        lidar = [self.base + step + side for step in range(0, 500, 100) for side in (0, 1)]
        return [*lidar, self.base + 2, self.base + 3]

    def applied(self, settings: Settings) -> Settings:
        changes: dict[str, dict[str, object]] = {
            "autopilot": {
                "url": f"udpout://{LOOPBACK}:{self.autopilot[1]}",
                "system_id": 1,
                "signing_key_file": None,
            },
            "gimbal": {"address": LOOPBACK, "port": self.base + 3},
            "lidar": {
                **dict.fromkeys(("address", "host_address"), LOOPBACK),
                "backend": "udp",  # the SDK broadcasts
                "command_port": self.base + 100,
                "host_port": self.base + 101,
            },
        }
        tables = {k: getattr(settings, k).model_copy(update=v) for k, v in changes.items()}
        return settings.model_copy(update=tables)


class Rig:
    """`settings` are the daemon's, wired. `world` is what the lidar can see."""

    def __init__(
        self,
        scene: Scene,
        settings: Settings,
        world: World,
        vehicle: Aircraft,
        daemon: Daemon,
        network: Network,
        seed: int,
    ) -> None:
        self.vehicle, self.daemon, self.log = vehicle, daemon, daemon.log
        lidar, gimbal, limits = settings.lidar, settings.gimbal, settings.vehicle
        most_deg = math.sqrt(3) * scene.world.mount_error_deg  # for that rms
        askew_deg = np.random.default_rng([seed, 1]).uniform(-most_deg, most_deg, 3)
        mount_deg = (askew_deg + lidar.mount_deg).tolist()
        self.scanner = scanner = Scanner(world, mount_deg, lidar.offset_m, limits.radius_m, seed)
        warm_up(scanner)
        self.lidar = FakeLidar(network, (lidar.address, lidar.command_port), scanner, seed)
        self.lidar.faults.dark = scene.world.lidar_covered
        self._legs_m = _LEGS_M - lidar.offset_m[2] if lidar.offset_m[2] <= 0 else 0.0
        self.gimbal = FakeGimbal(network, (gimbal.address, gimbal.port), seed)
        self.now_s = 0.0
        self.ending: str | None = None
        self.setpoint_gap_s = 0.0
        self._scene, self._mission = scene, scene.mission(vehicle.firmware)
        self._operator = Operator(vehicle.ground_link, vehicle.firmware)
        self._crew = self._day()
        self._pilot: Script = iter(())
        self._body = vehicle.body
        self._powered = False
        self._scan_began_s = math.inf
        self.samples = array("d")  # flat rows, as `Track.from_samples` takes them
        self.landing_switches_s: list[float] = []  # as `contact.clearances` takes them
        self._active: list[FaultKind] = []
        self._faults_ended_s = -math.inf
        faults = scene.world.faults
        starts = [(fault.at_s, False, fault.kind) for fault in faults]
        ends = [(fault.at_s + fault.for_s, True, fault.kind) for fault in faults]
        self._switches = sorted(starts + ends, reverse=True)
        self._limit_s = _time_limit_s(scene, vehicle) + sum(fault.for_s + 30 for fault in faults)

    @property
    def scan_s(self) -> float:
        return max(self.now_s - self._scan_began_s, 0.0)

    def close(self) -> None:
        self.lidar.close()
        self.gimbal.close()

    def rows(self) -> Floats:
        if not self.samples:  # it was stopped before the launch
            self._record()
        return np.array(self.samples).reshape(-1, _COLUMNS)

    def track(self) -> Track:
        return Track.from_samples(self.rows())

    def advance(self, to_s: float) -> float:
        """Move on by one step, towards `to_s`, and give the time reached."""
        longest_s = _LONGEST_STEP_S if self._powered else _UPLOAD_STEP_S
        to_s = min(max(to_s, self.now_s), self.now_s + longest_s)
        self.vehicle.advance(to_s)
        before, body = self._body, self.vehicle.body
        self._body = body
        if self._powered and body.time_s > before.time_s:
            start, end = before, body
            if self._legs_m and not self._operator.armed:  # a parked body's centre is on the ground
                start, end = (each._replace(z=each.z + self._legs_m) for each in (before, body))
            self.lidar.imu.vibration = float(self._operator.armed)
            self.lidar.step(start, end, self.vehicle.velocity_enu.tolist(), self.scan_s)
            self.gimbal.step(body)
        self.now_s = to_s
        self._operator.listen(to_s)
        if not self.ending:
            next(self._crew)
        return to_s

    def _day(self) -> Script:
        parameters = {**self.vehicle.set_up, **self._scene.world.parameters}
        yield from self._operator.prepare(self._mission, parameters)
        self._powered = True
        self.daemon.start()
        deadline_s = self.now_s + self.daemon.start_up_s
        blamed_s = self.now_s  # since when the lidar has been
        while not self.log.ready:
            blamed_s = blamed_s if self.log.culprit == "lidar" else self.now_s
            over = self.now_s > min(deadline_s, blamed_s + _LIDAR_PATIENCE_S)
            if over or self.log.has("mission_refused"):
                raise InputError(self.log.verdict)
            yield
        yield from self._operator.launch()
        yield from self._flight()

    def _flight(self) -> Script:
        deadline_s = self.now_s + self._limit_s
        anchor = self.vehicle.body  # where it has been since
        attended_s = self.now_s
        while not self.ending:
            body, log = self.vehicle.body, self.log
            self._record()
            self._switch_faults()
            busy = next(self._pilot, True) is None or bool(self._active)
            if busy or math.dist(body[1:4], anchor[1:4]) > _STUCK_M:
                anchor = body
            if busy or log.phase in _IN_CONTROL or anchor.time_s == body.time_s:
                attended_s = self.now_s
            if not self._operator.armed:
                self.ending = "landed"
            elif self.vehicle.battery_left_s == 0:
                self.ending = "crashed"
            elif self.now_s > attended_s + _GIVEN_UP_S and not self.vehicle.landing:
                self.ending = "hovering"
            elif self.now_s > min(deadline_s, anchor.time_s + _STUCK_S):
                self.ending = "time_limit"
            yield

    def _record(self) -> None:
        body, log = self.vehicle.body, self.log
        if log.scanning:
            self._scan_began_s = min(self._scan_began_s, self.now_s)
        if log.phase in ("flying", "holding") and self.now_s > self._faults_ended_s + _LOOK_S:
            gap_s = 0.0 if self._active else self.now_s - self.vehicle.setpoint_s
            self.setpoint_gap_s = max(self.setpoint_gap_s, gap_s if gap_s < math.inf else 0.0)
        if not self.samples or body.time_s > self.samples[-_COLUMNS]:
            roll, pitch = math.radians(self.gimbal.roll_deg), math.radians(self.gimbal.pitch_deg)
            self.samples.extend((*body[:4], roll, pitch, body.yaw, log.scanning))
        if self.vehicle.landing != len(self.landing_switches_s) % 2:
            self.landing_switches_s.append(body.time_s)

    def _switch_faults(self) -> None:
        while self._switches and self._scan_began_s + self._switches[-1][0] <= self.now_s:
            _, ends, kind = self._switches.pop()
            if ends:
                self._active.remove(kind)
                self._faults_ended_s = self.now_s
            if kind not in self._active or (kind == "estimator_jump" and not ends):
                self._switch(kind, not ends)
            if not ends:
                self._active.append(kind)

    def _switch(self, kind: FaultKind, active: bool) -> None:
        if kind == "lidar_silent":
            self.lidar.faults.silent = active
        elif kind == "lidar_dark":
            self.lidar.faults.dark = active
        elif kind == "gimbal_silent":
            self.gimbal.faults.silent = active
        elif kind == "planner_stall":
            self.daemon.stall(active)
        elif kind == "daemon_restart" and active:
            self.daemon.kill()
            self.log.take({"phase": "idle", "ready": False, "scanning": False})
        elif kind == "daemon_restart":
            self.daemon.start()
        else:
            self.vehicle.inject(kind, active)
        if active and kind in (
            "pilot_takes_over",
            "position_lost",
            "gnss_lost",
            "link_silent",
            "daemon_restart",
        ):
            self._pilot = self._see_through(kind)

    def _see_through(self, kind: FaultKind) -> Script:
        """The pilot's part in a fault that takes the aircraft from the daemon."""
        if kind == "position_lost":
            yield from self._pause(_REACTION_S)
        if kind == "position_lost" and kind in self._active:
            yield from self._operator.select("height")
        elif kind == "pilot_takes_over":
            yield from self._operator.select("sticks" if self.vehicle.has_sticks else "hold")
        while set(self._active) & {kind, "pilot_takes_over", "position_lost", "link_silent"}:
            yield
        deadline_s = self.now_s + self.daemon.start_up_s
        while not self.log.ready and self.now_s < deadline_s:  # mission mode alone would fly blind
            yield
        if kind != "pilot_takes_over":
            yield from self._pause(_LOOK_S)
        taken = kind == "pilot_takes_over" or self.log.phase not in _IN_CONTROL
        if taken and self.log.ready and not self._active and self.log.phase != "finished":
            yield from self._operator.select("mission")

    def _pause(self, for_s: float) -> Script:
        end_s = self.now_s + for_s
        while self.now_s < end_s:
            yield


def _time_limit_s(scene: Scene, vehicle: Aircraft) -> float:
    path, limits = scene.path(vehicle.firmware), scene.settings.vehicle
    slowest_mps = limits.max_speed_mps
    if path.speeds_mps is not None:
        slowest_mps = min(slowest_mps, path.speeds_mps.min())
    scan_s = nominal_track(path.poses, slowest_mps, limits.max_turn_dps).times_s[-1]
    ferry_m = np.linalg.norm(path.poses[[0, -1], :3] - vehicle.body.position, axis=1).sum()
    holds_s = 0.0 if path.holds_s is None else path.holds_s.sum()
    return float(120 + 5 * (scan_s + ferry_m / slowest_mps) + holds_s)
