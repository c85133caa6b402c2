"""One autopilot on one link."""

import math
from collections import Counter, deque
from collections.abc import Mapping, Sequence

from fcvd_drivers.mavlink.arming import ArmingPermit
from fcvd_drivers.mavlink.clock import Clock
from fcvd_drivers.mavlink.codec import Codec, Message, dialect
from fcvd_drivers.mavlink.firmware import BY_AUTOPILOT_TYPE, Firmware, ModeName
from fcvd_drivers.mavlink.links import Link
from fcvd_drivers.mavlink.missions import MissionWatch
from fcvd_drivers.mavlink.reports import REPORTED, Reports
from fcvd_drivers.mavlink.requests import Requests, command
from fcvd_drivers.mavlink.servos import ServoCommands
from fcvd_drivers.mavlink.state import Attitude, AutopilotState, Position, Vector
from fcvd_drivers.mavlink.terrain import TerrainChecks
from fcvd_drivers.network import Address

LOST_S = 3.0
_TRANSFERS = frozenset(
    getattr(dialect, f"MAVLINK_MSG_ID_MISSION_{name}")
    for name in ("CURRENT", "COUNT", "ITEM_INT", "ACK", "REQUEST", "REQUEST_INT")
)
_ACK, _TERRAIN = dialect.MAVLINK_MSG_ID_COMMAND_ACK, dialect.MAVLINK_MSG_ID_TERRAIN_REPORT
_COMMAND = dialect.MAVLINK_MSG_ID_COMMAND_LONG
_WANTED = REPORTED | _TRANSFERS | {dialect.MAVLINK_MSG_ID_TIMESYNC, _ACK, _TERRAIN, _COMMAND}
_TEXT_BYTES = 50


class _Session:
    """What exists once a heartbeat has named the firmware, until a reboot."""

    def __init__(
        self, owner: "Autopilot", firmware: Firmware, to: tuple[int, int], now_s: float
    ) -> None:
        self.firmware, self.to = firmware, to
        self.reports = Reports(firmware, owner.state, owner.clock)
        self.requests = Requests(firmware, to, owner.parameters.get(firmware.name, ()), owner.send)
        self.missions = MissionWatch(firmware, to, owner.send, now_s)
        self.servos = ServoCommands(to, owner.send)
        self.arming = ArmingPermit(firmware, to, owner.send)


class Autopilot:
    """`parameters` names, for each firmware, the ones to keep in `state.parameters`."""

    def __init__(
        self,
        link: Link,
        system: int = 1,
        signing_keys: Sequence[bytes] = (),
        parameters: Mapping[str, Sequence[str]] | None = None,
    ) -> None:
        self.link = link
        self.state = AutopilotState()
        self.clock = Clock()
        self.parameters = parameters or {}
        self._system = system
        self._codec = Codec(system, _WANTED, signing_keys)
        self._vehicle: _Session | None = None
        self.terrain = TerrainChecks(self.send)
        self._texts: deque[Message] = deque(maxlen=64)
        self._text_id = 0
        self._beat_s = self._sync_s = -math.inf

    @property
    def firmware(self) -> Firmware | None:
        return self._vehicle.firmware if self._vehicle else None

    @property
    def address(self) -> tuple[int, int] | None:
        """Its system and its component."""
        return self._vehicle.to if self._vehicle else None

    @property
    def has_parameters(self) -> bool:
        """The version and the parameters have been read, as far as the autopilot has them."""
        return bool(self._vehicle and self._vehicle.requests.has_parameters)

    @property
    def missions(self) -> MissionWatch | None:
        return self._vehicle.missions if self._vehicle else None

    @property
    def servos(self) -> ServoCommands | None:
        return self._vehicle.servos if self._vehicle else None

    @property
    def arming(self) -> ArmingPermit | None:
        return self._vehicle.arming if self._vehicle else None

    @property
    def ignored(self) -> Counter[str]:
        """How many packets changed nothing, by reason."""
        return self._codec.ignored

    @property
    def other_vehicles(self) -> set[int]:
        return self._codec.other_vehicles

    def poll(self, now_s: float) -> list[Position | Attitude]:
        """Read the link and send what is due. Returns the new pose samples."""
        for data, sender in self.link.receive(now_s):
            if sender == self.link.peer or self._may_move_to(sender, now_s):
                for message in self._codec.decode(data, self.link.is_stream):
                    self._handle(message, sender, now_s)
            else:
                self.ignored["other_address"] += 1
        if now_s >= self._beat_s:
            self._beat_s = now_s + 0.99
            self.send(dialect.MAVLink_heartbeat_message(18, 8, 0, 0, dialect.MAV_STATE_ACTIVE, 3))
            if now_s - self.state.heard_s > LOST_S and not self.state.armed:
                self._codec.forget_senders()
        vehicle = self._vehicle
        if vehicle is None or now_s - self.state.heard_s > LOST_S:
            return []
        if now_s >= self._sync_s:
            self._sync_s = now_s + 0.19
            self.send(dialect.MAVLink_timesync_message(0, self.clock.ask(now_s)))
            for _ in range(min(len(self._texts), 2)):
                self.send(self._texts.popleft())
        vehicle.requests.poll(now_s, self.state)
        vehicle.missions.poll(now_s, self.state)
        vehicle.servos.poll(now_s)
        self.terrain.poll(now_s)
        samples, vehicle.reports.samples = vehicle.reports.samples, []
        return samples

    def send(self, message: Message) -> None:
        self.link.send(self._codec.encode(message))

    def send_setpoint(
        self, ned_m: Vector, velocity: Vector, acceleration: Vector, yaw: float, yaw_rate: float
    ) -> None:
        """Metres, seconds and radians, with yaw clockwise from north."""
        values = (*ned_m, *velocity, *acceleration, yaw, yaw_rate)
        if not math.isfinite(sum(values)):  # PX4 would take NaN for "ignore"
            raise ValueError(f"setpoint {values} is not finite")
        if self._vehicle:
            frame = dialect.MAV_FRAME_LOCAL_NED
            self.send(
                dialect.MAVLink_set_position_target_local_ned_message(
                    0, *self._vehicle.to, frame, 0, *values
                )
            )

    def request_mode(self, name: ModeName) -> None:
        """Ask once. Only `state.mode` says whether it worked: PX4 acknowledges a refusal too."""
        if self._vehicle:
            parameters = self._vehicle.firmware.mode_parameters(name)
            self.send(command(self._vehicle.to, dialect.MAV_CMD_DO_SET_MODE, 1, *parameters))

    def set_current_item(self, seq: int) -> None:
        if self._vehicle:
            self.send(dialect.MAVLink_mission_set_current_message(*self._vehicle.to, seq))

    def say(self, text: str, severity: int) -> None:
        """Queue a line for the ground station's message panel. Severity 0 is the gravest."""
        data = text.encode("ascii", "replace")[: 5 * _TEXT_BYTES - 1]
        if len(data) <= _TEXT_BYTES:
            self._texts.append(dialect.MAVLink_statustext_message(severity, data, 0, 0))
            return
        self._text_id = self._text_id % 65535 + 1
        for chunk in range(len(data) // _TEXT_BYTES + 1):  # a short chunk ends the text
            part = data[chunk * _TEXT_BYTES : (chunk + 1) * _TEXT_BYTES]
            self._texts.append(
                dialect.MAVLink_statustext_message(severity, part, self._text_id, chunk)
            )

    def close(self) -> None:
        while self._texts:
            self.send(self._texts.popleft())
        if self._vehicle:
            self._vehicle.missions.close()
        self.link.close()

    def _may_move_to(self, sender: Address | None, now_s: float) -> bool:
        """Whether a heartbeat from this address would be taken for the autopilot's."""
        peer = self.link.peer
        if peer is None or sender is None:
            return True
        lost = now_s - self.state.heard_s > LOST_S
        return (
            lost and not self.link.peer_is_fixed and (not self.state.armed or sender[0] == peer[0])
        )

    def _handle(self, message: Message, sender: Address | None, now_s: float) -> None:
        kind, state = message.get_msgId(), self.state
        if kind == dialect.MAVLINK_MSG_ID_HEARTBEAT and message.autopilot in BY_AUTOPILOT_TYPE:
            self._meet(message, sender, now_s)
        vehicle = self._vehicle
        if vehicle is None:
            return
        if sender != self.link.peer or message.get_srcComponent() != vehicle.to[1]:
            self.ignored["other_address" if sender != self.link.peer else "other_component"] += 1
            return
        if kind == dialect.MAVLINK_MSG_ID_TIMESYNC:
            self._on_timesync(message, vehicle, now_s)
        elif kind in _TRANSFERS:
            vehicle.missions.handle(message, now_s)
        elif kind == _ACK:
            vehicle.servos.handle(message)
        elif kind == _COMMAND:
            vehicle.arming.handle(message, now_s)
        elif kind == _TERRAIN:
            self.terrain.handle(message)
        else:
            was_armed, was_mode = state.armed, state.mode
            try:
                vehicle.reports.handle(message, now_s)
            except ValueError:
                self.ignored["malformed"] += 1
                return
            if state.armed and not was_armed:
                vehicle.requests.refresh()  # arming moves home
            if state.armed and (not was_armed or state.mode == "mission" != was_mode):
                vehicle.missions.recheck(now_s)
        state.heard_s = vehicle.requests.arrived_s[kind] = now_s

    def _meet(self, beat: Message, sender: Address | None, now_s: float) -> None:
        firmware, to = BY_AUTOPILOT_TYPE[beat.autopilot], (self._system, beat.get_srcComponent())
        known = self._vehicle
        if known and now_s - self.state.heard_s <= LOST_S:
            return
        self.link.peer = sender
        if known and (known.firmware, known.to) == (firmware, to):
            known.requests.refresh()
            known.missions.recheck(now_s)
        else:
            self._start_afresh(firmware, to, now_s)

    def _on_timesync(self, message: Message, vehicle: _Session, now_s: float) -> None:
        if message.tc1 == 0 or not self.clock.is_ours(message.ts1):
            return
        self.state.answered_s = now_s
        if self.clock.answered(message.ts1, message.tc1, now_s):
            self._start_afresh(vehicle.firmware, vehicle.to, now_s)

    def _start_afresh(self, firmware: Firmware, to: tuple[int, int], now_s: float) -> None:
        """After a reboot the origin and the rates are new, and perhaps all else."""
        self.state.home = self.state.origin = self.state.has_position = None
        self._vehicle = _Session(self, firmware, to, now_s)
