"""A fake Livox MID360."""

import math
import random
import socket
import struct
from collections.abc import Sequence
from dataclasses import dataclass

from fcvd.sim.devices.lidar import control
from fcvd.sim.devices.lidar.imu import FakeImu
from fcvd.sim.devices.lidar.packets import PACKET_S, SHOTS_PER_PACKET, imu_packet, point_packets
from fcvd.sim.devices.lidar.scanner import Scanner
from fcvd.sim.world.body import Body
from fcvd_drivers.network import Address, Network

SAMPLING, IDLE, ERROR, SELF_CHECK, MOTOR_STARTING, READY = 1, 2, 4, 5, 6, 9
_RAMP = (SELF_CHECK, IDLE, MOTOR_STARTING, READY, SAMPLING)
_STATE_S = 0.3  # spent in each state on the way up
_LINK_WAS_DOWN = 0x0401 << 16 | 2
_ERROR_LEVEL, _FATAL_LEVEL = 3, 4


@dataclass
class LidarFaults:
    """Any of these may change at any time. Shares are of the point packets."""

    silent: bool = False
    points_stopped: bool = False  # the IMU and the state go on
    held: bool = False  # point packets pile up, and come in a burst afterwards
    lost: float = 0.0
    reordered: float = 0.0
    cut_short: float = 0.0
    wrong_crc: float = 0.0
    blind: bool = False  # 99 shots in 100 miss, and the rest hug the sensor
    dark: bool = False  # every shot misses
    code: int = 0  # a fault's id << 16 | its level. Only a fatal one stops the lidar
    clock_jump_s: float = 0.0
    sync_type: int = 0
    device_type: int = 9  # 35 for a MID360S

    @property
    def broken(self) -> bool:
        return self.code & 0xFF == _FATAL_LEVEL


def warm_up(scanner: Scanner) -> None:
    """Load the kernels, which would otherwise hold up the first step."""
    body = Body(0.0, 0.0, 0.0, 0.0)
    point_packets(scanner.shoot(0, SHOTS_PER_PACKET, body, body), 1, 0, 0, 0, 0.0)


class FakeLidar:
    """Listens for commands at `address`. Its other ports lie 100 apart, as a real unit's do.

    With `streaming_to`, a host's command address, it is sampling from the start.
    """

    def __init__(
        self,
        network: Network,
        address: Address,
        scanner: Scanner,
        seed: int = 0,
        streaming_to: Address | None = None,
    ) -> None:
        self.faults = LidarFaults()
        self.imu = FakeImu(scanner.mount, scanner.offset_m, seed)
        self.keys = control.Keys(address)
        self.state = SAMPLING if streaming_to else SELF_CHECK
        if streaming_to:
            self.keys.point_at(streaming_to, address[1])
        self._address, self._scanner = address, scanner
        self._ports = [network.bind((address[0], address[1] + 100 * n)) for n in range(-1, 4)]
        self._random = random.Random(seed)
        self._powered_s = -self._random.uniform(20, 60)
        self._clock_rate = 1 + self._random.uniform(-3e-5, 3e-5)
        self._power_ups, self._pushes = 1, 0
        self._state_due_s, self._push_due_s, self._reboot_s = _STATE_S, 0.0, math.inf
        self._point_counter, self._imu_counter = 65_000, 65_400
        self._held: list[bytes] = []

    def close(self) -> None:
        for port in self._ports:
            port.close()

    def reboot(self, now_s: float) -> None:
        self.state, self._state_due_s = SELF_CHECK, now_s + _STATE_S
        self._powered_s, self._reboot_s = now_s, math.inf
        self._power_ups += 1

    def step(
        self,
        start: Body,
        end: Body,
        velocity_enu: Sequence[float] = (0.0, 0.0, 0.0),
        scan_s: float = 0.0,
    ) -> None:
        """Answer what has come, and send all that falls due while the airframe moves."""
        for port in self._ports[:2]:
            for frame, sender in port.receive():
                request = None if self.faults.silent else control.unpack_request(frame)
                if request and (reply := self._answer(*request[1:], start.time_s)):
                    port.send(control.pack_frame(*request[:2], True, reply), sender)
        self._walk(end.time_s)
        if end.time_s >= self._push_due_s:
            self._push(end.time_s)
        if self.state == SAMPLING:
            self._send_points(start, end, scan_s)
            self._send_imu(start, end, velocity_enu)

    def _clock_ns(self, now_s: float) -> int:
        device_s = (now_s - self._powered_s) * self._clock_rate + self.faults.clock_jump_s
        return max(round(device_s * 1e9), 0)

    def _destination(self, key: int) -> Address | None:
        return None if self.faults.silent else self.keys.destination(key)

    def _answer(self, command: int, data: bytes, now_s: float) -> bytes | None:
        self._update_status(now_s)
        if command == control.DISCOVER:
            own = socket.inet_aton(self._address[0]), self._address[1]
            return struct.pack("<BB16s4sH", 0, self.faults.device_type, control.SERIAL, *own)
        if command == control.GET:
            return self.keys.answer_get(data)
        if command == control.SET:
            return self.keys.answer_set(data)
        if command == control.REBOOT and len(data) == 2:
            self._reboot_s = now_s + int.from_bytes(data, "little") / 1000
            return bytes([control.OK])
        return None

    def _walk(self, now_s: float) -> None:
        if now_s >= self._reboot_s or (self.state == ERROR and not self.faults.broken):
            self.reboot(now_s)
        if self.faults.broken:
            self.state = ERROR
        elif now_s >= self._state_due_s:
            wanted = _RAMP.index(self.keys[control.WANTED_STATE][0])
            self.state = _RAMP[min(_RAMP.index(self.state) + 1, wanted)]
            self._state_due_s = now_s + _STATE_S

    def _update_status(self, now_s: float) -> None:
        code = self.faults.code
        module = 4 if code >> 24 == 2 else 0  # the scanner's bits, or the system's
        self.keys |= {
            0x8006: bytes([self.state]),
            0x8008: struct.pack("<I", self._power_ups),
            0x8009: struct.pack("<Q", self._clock_ns(now_s)),
            0x800C: bytes([self.faults.sync_type]),
            0x800E: struct.pack("<H", (2 << module) * (code & 0xFF >= _ERROR_LEVEL)),
            0x8011: struct.pack("<2I24x", _LINK_WAS_DOWN, code),
        }

    def _push(self, now_s: float) -> None:
        self._push_due_s = now_s + 1
        self._pushes += 26  # the sequence is shared with traffic that the host never sees
        if to := self._destination(control.STATE_TO):
            self._update_status(now_s)
            data = struct.pack("<HH", len(self.keys), 0) + control.pack_entries(self.keys.items())
            self._ports[2].send(control.pack_frame(self._pushes, control.PUSH, False, data), to)

    def _send_points(self, start: Body, end: Body, scan_s: float) -> None:
        first = int(start.time_s / PACKET_S)
        count = int(end.time_s / PACKET_S) - first
        counter, self._point_counter = self._point_counter, self._point_counter + count
        to = self._destination(control.POINTS_TO)
        if not count or not to or self.faults.points_stopped:
            return
        size = SHOTS_PER_PACKET
        shots = self._scanner.shoot(first * size, count * size, start, end, scan_s)
        if self.faults.blind:
            shots.points_m[:] = 0
            shots.points_m[::100] = (0.12, 0, 0.02)
        if self.faults.dark:
            shots.points_m[:], shots.tags[:] = 0, 0
        enabled = self.keys[control.WINDOWS_ON][0]
        windows = [
            struct.unpack_from("<4i", self.keys[key])
            for bit, key in enumerate(control.WINDOWS)
            if enabled >> bit & 1
        ]
        kinds = self.keys[control.POINT_TYPE][0], self.faults.sync_type
        times_ns = self._clock_ns(first * PACKET_S), PACKET_S * self._clock_rate * 1e9
        self._held += self._spoil(point_packets(shots, *kinds, counter, *times_ns, windows))
        if not self.faults.held:
            send = self._ports[3].send
            for packet in self._held:
                send(packet, to)
            self._held.clear()

    def _spoil(self, packets: list[bytes]) -> list[bytes]:
        faults, chance = self.faults, self._random.random
        if not (faults.lost or faults.reordered or faults.cut_short or faults.wrong_crc):
            return packets
        spoilt: list[bytes] = []
        for packet in packets:
            if chance() < faults.wrong_crc:
                packet = packet[:24] + b"\xde\xad\xbe\xef" + packet[28:]
            if chance() < faults.cut_short:
                packet = packet[: self._random.randrange(len(packet))]
            if chance() >= faults.lost:
                spoilt.insert(len(spoilt) - (chance() < faults.reordered), packet)
        return spoilt

    def _send_imu(self, start: Body, end: Body, velocity_enu: Sequence[float]) -> None:
        to = self._destination(control.IMU_TO)
        for time_s, values in self.imu.samples(start, end, velocity_enu):
            if to and self.keys[control.IMU_ON] != b"\0":
                self._imu_counter += 1
                stamp = self.faults.sync_type, self._imu_counter, self._clock_ns(time_s)
                self._ports[4].send(imu_packet(values, *stamp), to)
