"""Sets the lidar up, keeps it streaming and reads it. Polled with the time; never waits."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from fcvd_drivers.mid360 import condition, control
from fcvd_drivers.mid360.condition import Condition
from fcvd_drivers.mid360.control import ControlFrame, Key, LidarCommand
from fcvd_drivers.mid360.packets import ImuPacket, Vector, decode_imu, decode_points
from fcvd_drivers.mid360.stream import PointStream, Shots
from fcvd_drivers.network import Address, Network, Port

Clock = Callable[[], float]

BUFFER_BYTES = 4 << 20  # the default holds 44 ms of points

_COMMANDS, _STATE, _POINTS, _IMU = 0, 100, 200, 300  # added to the command port, at both ends
_RETRY_S = 1.0
_CONDITION_LASTS_S = 5.0
# Modes that change the pattern or the noise. Older firmware lacks them, and a write may restart
# the motor, so each is read first and cleared only if it is on.
_MODES = (Key.SLOW_MOTOR, Key.SENSITIVE)


@dataclass
class LidarStatus:
    problem: str | None = None  # why it cannot be reached or set up
    condition: Condition = field(default_factory=Condition)
    acceleration_g: Vector | None = None  # the mean since points were last wanted, if any came
    lost: int = 0  # point packets
    malformed: int = 0
    foreign: int = 0  # datagrams from other addresses
    stranger: str | None = None  # the address that the last of those came from, if it was lately
    datagrams: list[bytes] = field(default_factory=list)  # the last poll's points and IMU, as sent


class Source(Protocol):
    """What every back end offers."""

    status: LidarStatus

    def poll(self, now_s: float, wanted: bool = True) -> Shots | None:
        """The points that have come. Unless they are `wanted` now, they are kept for a later
        poll, because decoding costs more by the call than by the packet."""

    def imu(self) -> NDArray[np.float64]:
        """The samples that came with the last points, as `PointStream.timed` gives them."""

    def close(self) -> None: ...


class Intake:
    """Decodes what the polls have found, and keeps the counts.

    In real time, give it the `clock` that the poll's time was read from. A caller that is held up
    between reading the time and the packets would otherwise make them seem to come early, and
    the earliest arrival sets the lidar's time for long after.
    """

    def __init__(self, status: LidarStatus, clock: Clock | None) -> None:
        self._clock = clock
        self.points_s = -math.inf  # when points last came
        self._status, self._stream = status, PointStream()
        self._polled_s = self._read_s = -math.inf
        self._points: list[bytes] = []
        self._imu: list[bytes] = []
        self._samples: list[ImuPacket] = []

    def take(
        self, points: list[bytes], imu: list[bytes], now_s: float, wanted: bool
    ) -> Shots | None:
        if points:
            self._read_s = self._clock() if self._clock else now_s
        self._status.datagrams = imu + points
        self._points += points
        self._imu += imu
        if not wanted:
            return None
        self._take_imu(self._imu)
        points, self._points, self._imu = self._points, [], []
        previous_s, self._polled_s = self._polled_s, now_s
        if not points:
            return None
        packets = decode_points(points)
        self._status.malformed += len(points) - len(packets.rows)
        if not len(packets.rows):
            return None
        self.points_s = now_s
        shots = self._stream.take(packets, previous_s, self._read_s)
        self._status.lost = self._stream.lost
        return shots if len(shots.rows) else None

    def imu(self) -> NDArray[np.float64]:
        return self._stream.timed(self._samples, self._read_s)

    def _take_imu(self, datagrams: list[bytes]) -> None:
        samples = self._samples = [sample for data in datagrams if (sample := decode_imu(data))]
        self._status.malformed += len(datagrams) - len(samples)
        self._status.acceleration_g = None
        if samples:
            axes = zip(*(sample.acceleration_g for sample in samples), strict=True)
            x, y, z = (sum(axis) / len(samples) for axis in axes)
            self._status.acceleration_g = x, y, z


class Mid360:
    def __init__(
        self, network: Network, lidar: Address, host: Address, clock: Clock | None = None
    ) -> None:
        """`lidar` and `host` are the two ends of the command link."""
        self.status = LidarStatus()
        self._network, self._lidar, self._host = network, lidar, host
        self._ports: dict[int, Port] = {}
        self._intake = Intake(self.status, clock)
        self._to_do = self._set_up()
        self._refused = False
        self._sequence = 0
        self._asked_s = self._condition_s = self._stranger_s = -math.inf

    def poll(self, now_s: float, wanted: bool = True) -> Shots | None:
        if not self._ports and not self._bind(now_s):
            return None
        for datagram in self._receive(_COMMANDS, now_s) + self._receive(_STATE, now_s):
            self._on_control(datagram, now_s)
        points, imu = self._receive(_POINTS, now_s), self._receive(_IMU, now_s)
        shots = self._intake.take(points, imu, now_s, wanted)
        if now_s - self._asked_s >= _RETRY_S:
            self._keep_up(now_s)
        return shots

    def imu(self) -> NDArray[np.float64]:
        return self._intake.imu()

    def close(self) -> None:
        while self._ports:
            self._ports.popitem()[1].close()

    def _bind(self, now_s: float) -> bool:
        if now_s - self._asked_s < _RETRY_S:
            return False
        for offset in (_COMMANDS, _STATE, _POINTS, _IMU):
            address = self._host[0], self._host[1] + offset
            try:
                self._ports[offset] = self._network.bind(address, BUFFER_BYTES)
            except OSError as error:
                self.close()
                self._asked_s = now_s
                self.status.problem = (
                    f"cannot bind {address[0]}:{address[1]}: {error.strerror or error}"
                )
                return False
        self.status.problem = None
        return True

    def _receive(self, offset: int, now_s: float) -> list[bytes]:
        datagrams, lidar = self._ports[offset].receive(), self._lidar[0]
        ours = [data for data, sender in datagrams if sender[0] == lidar]
        if len(ours) < len(datagrams):
            self.status.foreign += len(datagrams) - len(ours)
            self.status.stranger = next(sender[0] for _, sender in datagrams if sender[0] != lidar)
            self._stranger_s = now_s
        return ours

    def _set_up(self) -> list[tuple[LidarCommand, bytes]]:
        host, port = self._host
        streams = {Key.STATE_TO: _STATE, Key.POINTS_TO: _POINTS, Key.IMU_TO: _IMU}
        destinations = {
            key: control.destination(host, port + offset, self._lidar[1] + offset)
            for key, offset in streams.items()
        }
        # A field window left by an earlier user would blind a sector.
        switches = {Key.POINT_TYPE: 1, Key.WINDOWS: 0, Key.TARGET_STATE: 1, Key.SEND_IMU: 1}
        return [
            (LidarCommand.GET, control.get_data(Key.FIRMWARE_KIND)),
            (LidarCommand.SET, control.set_data(destinations)),
            *((LidarCommand.SET, control.set_data({k: bytes([v])})) for k, v in switches.items()),
            *((LidarCommand.GET, control.get_data(mode)) for mode in _MODES),
        ]

    def _keep_up(self, now_s: float) -> None:
        if now_s - self._condition_s > _CONDITION_LASTS_S:
            self.status.condition = Condition()
        if now_s - self._stranger_s > _CONDITION_LASTS_S:
            self.status.stranger = None
        if self._refused or now_s - self._intake.points_s > _RETRY_S:
            self._to_do, self._refused = self._set_up(), False
        if self._to_do:
            self._ask(*self._to_do[0], now_s)
        else:
            self._ask_condition(now_s)

    def _ask_condition(self, now_s: float) -> None:
        # Some units broadcast their pushes, which a socket on the host's own address misses.
        if now_s - self._condition_s > 1.5 * _RETRY_S:
            self._ask(LidarCommand.GET, control.get_data(*condition.KEYS), now_s)

    def _ask(self, command: LidarCommand, data: bytes, now_s: float) -> None:
        self._sequence = (self._sequence + 1) % (1 << 32)
        self._asked_s = now_s
        request = control.encode(ControlFrame(self._sequence, command, data))
        self._ports[_COMMANDS].send(request, self._lidar)

    def _on_control(self, datagram: bytes, now_s: float) -> None:
        frame = control.decode(datagram)
        values: dict[int, bytes] | None = {}
        if frame and frame.command in (LidarCommand.PUSH, LidarCommand.GET):
            values = control.entries(frame)
        if frame is None or not frame.data or values is None:
            self.status.malformed += 1
            return
        if Key.STATE in values:
            self.status.condition, self._condition_s = condition.read_condition(values), now_s
        if frame.reply and frame.sequence == self._sequence and self._to_do:
            self._on_answer(frame.data, values, now_s)

    def _on_answer(self, data: bytes, values: dict[int, bytes], now_s: float) -> None:
        command, _ = self._to_do.pop(0)
        if values.get(Key.FIRMWARE_KIND) == b"\0":
            self._refused = True
            self.status.problem = "it is in its boot loader"
        elif command is LidarCommand.SET and data[0] and not self._refused:
            self._refused = True
            key = int.from_bytes(data[1:3], "little")
            self.status.problem = f"it refused key 0x{key:04X} with result 0x{data[0]:02X}"
        for mode in _MODES:
            if any(values.get(mode, b"")):
                self._to_do.append((LidarCommand.SET, control.set_data({mode: b"\0"})))
        if self._to_do:
            self._ask(*self._to_do[0], now_s)
            return
        if not self._refused:
            self.status.problem = None
        self._ask_condition(now_s)
