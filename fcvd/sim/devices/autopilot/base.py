"""What the two fake firmwares share."""

import math
import random
from collections.abc import Sequence
from enum import Enum, auto
from typing import ClassVar

import numpy as np

from fcvd.arrays import Floats
from fcvd.sim.devices.autopilot.airframe import (
    TRACKING,
    Airframe,
    Conditions,
    ControlTarget,
    Envelope,
)
from fcvd.sim.devices.autopilot.battery import Pack
from fcvd.sim.devices.autopilot.fusion import FusedSources
from fcvd.sim.devices.autopilot.globe import Globe, other_yaw
from fcvd.sim.devices.autopilot.items import MISSION, StoredItem
from fcvd.sim.devices.autopilot.link import AUTOPILOT, Endpoint, Message, mav, sender_of
from fcvd.sim.devices.autopilot.outside import error_of
from fcvd.sim.devices.autopilot.parameters import Parameters
from fcvd.sim.devices.autopilot.sequencer import (
    IN_AIR,
    LANDING,
    ON_GROUND,
    Habits,
    Routine,
    Sequencer,
)
from fcvd.sim.devices.autopilot.store import Store
from fcvd.sim.devices.autopilot.telemetry import Maker
from fcvd.sim.world.body import Body
from fcvd_drivers.network import Address, Port

ACCEPTED, REJECTED, DENIED, UNSUPPORTED, FAILED = range(5)
_LONGEST_STEP_S = 0.02
_DISARM_AFTER_S = 1.0
_ORIGIN_FROM_START_M = (24.0, -18.0, -4.0)  # the estimator started somewhere else, as it may
_BROADCASTS = {0, 252, 253, 263, 330, 331}
_TRANSFER = {40, 43, 44, 45, 47, 51, 73}


class Flying(Enum):
    """What a mode does."""

    PILOT = auto()
    HOLD = auto()
    TAKE_OFF = auto()
    MISSION = auto()
    COMPANION = auto()
    RETURN = auto()
    LAND = auto()


class FakeAutopilot:
    """Stands at `start` in a scene about `origin`, with the firmware's default parameters.

    Set `battery_low`, `position_lost` and `radio_lost` at any time. `sticks_centred` says that a
    pilot holds a live transmitter; without one the pilot's modes sink.
    """

    modes: ClassVar[dict[int, Flying]]
    makers: ClassVar[dict[int, Maker]]
    default_hz: ClassVar[dict[int, float]]
    defaults: ClassVar[dict[str, float]]
    limits: ClassVar[Envelope]
    habits: ClassVar[Habits]
    degree_m: ClassVar[float]
    sink_mps: ClassVar[float]
    version: int
    vehicle_type = 2  # a quadrotor
    radio_lost = False
    mode: int

    def __init__(
        self,
        origin: Sequence[float],
        start: Body,
        seed: int = 0,
        tracking: str = "tuned",
        bias_m: Sequence[float] = (0.0, 0.0, 0.0),
        conditions: Conditions | None = None,
    ) -> None:
        conditions = conditions or Conditions()
        self.globe = Globe(origin)
        self.airframe = Airframe(
            start, self.limits, TRACKING[tracking], np.array(bias_m), seed, conditions
        )
        self.pack = Pack(conditions.battery_s)
        self.has_origin = self.has_home = conditions.gnss != "none"
        from_start_m = np.multiply(_ORIGIN_FROM_START_M, self.has_origin)
        self.origin = self.globe.to_scene(*self._snapped(start.position + from_start_m))
        self.store, self.parameters = self._make_store(), self._make_parameters()
        self.airframe.fusion.sources = self._sources()
        self.sequencer = Sequencer(
            self.airframe, self.globe, self.store, self.habits, self._reached
        )
        self.links: list[Endpoint] = []
        self.armed = self.failsafe = self.battery_low = self.position_lost = False
        self.sticks_centred = True
        self.resets = 0
        self.texts: list[str] = []  # from other components
        self.outputs: list[tuple[float, int, Sequence[float]]] = []  # servo and relay commands
        self.now_s = start.time_s
        self.setpoint_s = -math.inf
        self._booted_s = start.time_s - random.Random(seed).uniform(45, 90)
        self._stretch = self.globe.stretch(self.degree_m)
        self._routine: Routine = iter(())
        self._down_s = 0.0

    def connect(self, port: Port, peer: Address | None = None) -> Endpoint:
        link = Endpoint(port, peer)
        link.streams = {kind: [1 / hz, self.now_s] for kind, hz in self.default_hz.items()}
        self.links.append(link)
        return link

    @property
    def flying(self) -> Flying:
        return self.modes[self.mode]

    @property
    def has_position(self) -> bool:
        return self.airframe.fusion.valid and not self.position_lost

    @property
    def boot_us(self) -> int:
        return int((self.now_s - self._booted_s) * 1e6)

    @property
    def boot_ms(self) -> int:
        return self.boot_us // 1000

    def to_ned(self, enu: Floats) -> tuple[float, float, float]:
        east, north, up = (enu * self._stretch).tolist()
        return north, east, -up

    def advance(self, to_s: float) -> None:
        """Answer what has come, and fly on until `to_s`."""
        for link in self.links:
            for message in link.receive() if self.now_s >= link.busy_until_s else ():
                self._take(link, message)
        self.store.tick(self.now_s)
        steps = math.ceil((to_s - self.now_s) / _LONGEST_STEP_S - 1e-6)
        for left in range(steps, 0, -1):
            self.sequencer.step_s = (to_s - self.now_s) / left
            self._fly(self.now_s + self.sequencer.step_s if left > 1 else to_s)
            for link in self.links:
                self._stream(link)

    def jump(self, step_m: Sequence[float], yaw: float = 0.0) -> None:
        """Step the estimate, and with it the reference that the controller holds."""
        self.airframe.jump(np.array(step_m), yaw)
        self._follow_step(step_m, yaw)

    def _follow_step(self, step_m: Sequence[float], yaw: float) -> None:
        self.sequencer.reference.position = self.sequencer.reference.position + step_m
        self.sequencer.reference.yaw += yaw
        self.resets = (self.resets + 1) % 256

    def enter(self, mode: int) -> None:
        """Change the mode with no check, as a failsafe or the pilot's switch does."""
        self.mode, sequencer = mode, self.sequencer
        sequencer.take_hold()
        match self.flying:
            case Flying.MISSION:
                self._routine = sequencer.fly_mission()
            case Flying.COMPANION:
                self._routine = self._follow()
            case Flying.RETURN:
                self._routine = sequencer.go_home()
            case Flying.LAND:
                self._routine = sequencer.land()
            case Flying.TAKE_OFF:
                self._routine = self._take_off(2.5)
            case Flying.PILOT:
                self._routine = sequencer.brake(0.7, 0 if self.sticks_centred else self.sink_mps)
            case Flying.HOLD:
                self._routine = sequencer.brake()

    def broadcast(self, kind: int) -> None:
        for link in self.links:
            self._send(link, kind)

    def heartbeat(self) -> Message:
        raise NotImplementedError

    def mission_current(self) -> Message:
        raise NotImplementedError

    def charge_state(self) -> int:
        raise NotImplementedError

    def battery_percent(self) -> int:
        return round(100 * self.pack.share)

    def battery_time_s(self) -> int:
        """0 is unknown."""
        return 0

    def estimator_flags(self) -> int:
        return 0x33F if self.has_position else 0xA5

    def fence_is_on(self) -> bool:
        return False

    def _make_store(self) -> Store:
        raise NotImplementedError

    def _make_parameters(self) -> Parameters:
        raise NotImplementedError

    def _follow(self) -> Routine:
        """Fly the companion's setpoints."""
        raise NotImplementedError

    def _take_setpoint(self, message: Message) -> None:
        raise NotImplementedError

    def _sources(self) -> FusedSources:
        raise NotImplementedError

    def _outside_delay_s(self, message: Message) -> float | None:
        """How old it takes an ODOMETRY message to be; None for one that it drops."""
        raise NotImplementedError

    def _outside_origin(self) -> Floats:
        return self.origin

    def _guard(self) -> None:
        """Start and end failsafes."""
        raise NotImplementedError

    def _command(self, link: Endpoint, command: int, p: Sequence[float]) -> int:
        if command == 400:
            return self._arm(p[0] == 1)
        if command == 511 and p[0] in self.makers:
            hz = 1e6 / p[1] if p[1] > 0 else self.default_hz.get(int(p[0]), 0) * (p[1] == 0)
            link.streams.pop(int(p[0]), None)
            if hz:
                link.streams[int(p[0])] = [1 / hz, self.now_s]
            return ACCEPTED
        if command == 520 or (command == 512 and p[0] in self.makers):
            self._send(link, 148 if command == 520 else int(p[0]))
            return ACCEPTED
        return DENIED if command in (511, 512) else UNSUPPORTED

    def _arm(self, armed: bool) -> int:
        if self.sequencer.landed_state != ON_GROUND or (
            armed and not (self.has_position and self.has_home)
        ):
            return ACCEPTED if armed == self.armed else FAILED
        if armed and not self.armed:
            self.sequencer.arm()
            self.enter(self.mode)
        self.armed, self._down_s = armed, 0.0
        self.broadcast(242)
        return ACCEPTED

    def _set_current(self, seq: int) -> bool:
        if not 0 <= seq < len(self.store.lists[MISSION]):
            return False
        self.store.current = seq
        if self.flying is Flying.MISSION:
            self._routine = self.sequencer.fly_mission()
        self.broadcast(42)
        return True

    def _reached(self, seq: int, item: StoredItem) -> None:
        if item.command < 95:
            for link in self.links:
                link.send(mav.MAVLink_mission_item_reached_message(seq))

    def _forwards(self) -> bool:
        return True

    def _wanted(self, m: Message) -> ControlTarget:
        """A setpoint in the scene frame, with NaN for what its mask leaves out."""
        values = [m.x, m.y, m.z, m.vx, m.vy, m.vz, m.afx, m.afy, m.afz, 0, m.yaw, m.yaw_rate]
        if m.type_mask:
            values = [math.nan if m.type_mask >> bit & 1 else v for bit, v in enumerate(values)]
        ned = np.array(values[:9]).reshape(3, 3)
        position, velocity, acceleration = ned[:, (1, 0, 2)] * (1, 1, -1) / self._stretch
        yaw = other_yaw(values[10]) if math.isfinite(values[10]) else math.nan
        return ControlTarget(position + self.origin, yaw, velocity, acceleration, -values[11])

    def _snapped(self, place: Floats) -> tuple[int, int, float]:
        lat, lon, alt_mm = self.globe.to_wire(place)
        return lat, lon, alt_mm / 1000

    def _take_off(self, height_m: float) -> Routine:
        yield from self.sequencer.take_off(self.sequencer.home[2] + height_m)
        yield from self.sequencer.brake(0.3)

    def _take(self, link: Endpoint, message: Message) -> None:
        kind = message.get_msgId()
        system, component = (getattr(message, f"target_{f}", 0) for f in ("system", "component"))
        if kind in _BROADCASTS and self._forwards():
            for other in self.links:
                if other is not link:
                    other.send_bytes(bytes(message.get_msgbuf()))
        if system not in (0, AUTOPILOT[0]) or component not in (0, AUTOPILOT[1]):
            return
        if kind == 84:
            self._take_setpoint(message)
        elif kind == 331:
            self._take_pose(message)
        elif kind == 48:
            self._set_origin(message)
        elif kind == 111 and message.tc1 == 0:
            link.send(mav.MAVLink_timesync_message(self.boot_us * 1000, message.ts1))
        elif kind in (75, 76):
            p = [getattr(message, f"param{n}") for n in range(1, 5)]
            p.append(message.z if kind == 75 else message.param7)
            self._obey(link, message, p)
        elif kind in _TRANSFER:
            self.store.take(link, message, self.now_s)
        elif kind == 41:
            self._set_current(message.seq)
        elif kind in (20, 21, 23):
            self.parameters.take(link, message)
            self.airframe.fusion.sources = self._sources()
        elif kind == 253:
            self.texts.append(message.text)

    def _take_pose(self, message: Message) -> None:
        frame, delay_s = self.airframe, self._outside_delay_s(message)
        if delay_s is None:
            return
        error = error_of(message, frame, self._outside_origin(), self._stretch, delay_s)
        step = frame.fusion.fuse(error, message.reset_counter)
        if step is not None:
            frame.reset(step)
            self._follow_step(step[:3].tolist(), float(step[6]))
        moved = step is not None or not self.has_home
        if moved and self.has_origin and self.has_position and not self.armed:
            self.sequencer.home, self.has_home = frame.believed_position, True
            self.broadcast(242)

    def _set_origin(self, message: Message) -> None:
        """The first leaves the local position as it is, and a later one the global position."""
        origin = self.globe.to_scene(message.latitude, message.longitude, message.altitude / 1000)
        if not self.has_origin:
            self.airframe.reset(np.append(origin - self.origin, np.zeros(4)))
        self.origin, self.has_origin = origin, True
        self.broadcast(49)

    def _obey(self, link: Endpoint, request: Message, p: Sequence[float]) -> None:
        self._acknowledge(link, request, self._command(link, request.command, p))

    def _acknowledge(self, link: Endpoint, request: Message, result: int) -> None:
        fields = (request.command, result, 0, 0, *sender_of(request))
        link.send(mav.MAVLink_command_ack_message(*fields))

    def _fly(self, to_s: float) -> None:
        sequencer = self.sequencer
        self._guard()
        if self.armed:
            next(self._routine, None)
        grounded = sequencer.landed_state == ON_GROUND
        if sequencer.touched_down:
            sequencer.landed_state, self._down_s = ON_GROUND, self._down_s + sequencer.step_s
            if self._down_s > _DISARM_AFTER_S:
                self._arm(False)
                sequencer.touched_down, self.store.current = False, 0
        elif grounded and self.armed and self.flying is Flying.COMPANION:
            lifts = sequencer.reference.position[2] > self.airframe.believed_position[2] + 0.5
            sequencer.landed_state = IN_AIR if lifts else ON_GROUND
        self.pack.flown_s += sequencer.step_s if self.airframe.height_m else 0.0
        self.airframe.settling = sequencer.landed_state == LANDING
        powered = not grounded and self.pack.share > 0
        self.airframe.step(to_s, sequencer.reference if powered else None)
        self.now_s = to_s

    def _stream(self, link: Endpoint) -> None:
        for kind, timing in link.streams.items():
            if timing[1] <= self.now_s:
                timing[1] = max(timing[1] + timing[0], self.now_s - timing[0])
                self._send(link, kind)

    def _send(self, link: Endpoint, kind: int) -> None:
        if link.peer and (message := self.makers[kind](self)):
            ids = b"".join(map(self.store.checksum, range(3))) if kind == 42 else b""
            link.send(message, ids)
