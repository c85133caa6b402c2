import binascii
import struct
import zlib

import numpy as np
import pytest

from fcvd.sim.devices.lidar.fake import FakeLidar
from fcvd.sim.devices.lidar.scanner import SHOT_S, Scanner
from fcvd.sim.devices.network import LOOPBACK, MemoryNetwork
from fcvd.sim.world.body import Body, rotation
from fcvd.sim.world.shapes import box, rod
from fcvd.sim.world.world import NO_TRIANGLES, World

ROOM = World(box((0, 0, 0), (10, 10, 10)), NO_TRIANGLES, -100.0)
STILL = Body(0.0, 0.0, 0.0, 0.0), Body(10.0, 0.0, 0.0, 0.0)
RECORDS = {1: "<3i4,u1,u1", 2: "<3i2,u1,u1", 3: "<u4,<u2,<u2,u1,u1"}


def scanner(world=ROOM, mount_deg=(0, 0, 0)):
    return Scanner(world, mount_deg, (0, 0, 0.1), 0.2, seed=0)


class Host:
    def __init__(self, streaming=True, mount_deg=(0, 0, 0)):
        network, self.now_s = MemoryNetwork(), 0.0
        self.commands, self.state, self.points, self.imu = (
            network.bind((LOOPBACK, port), 10**8) for port in (56101, 56201, 56301, 56401)
        )
        to = (LOOPBACK, 56101) if streaming else None
        self.lidar = FakeLidar(network, (LOOPBACK, 56100), scanner(ROOM, mount_deg), 0, to)

    def wait(self, for_s):
        for _ in range(round(for_s / 0.02)):
            self.lidar.step(Body(self.now_s, 0, 0, 0), Body(self.now_s + 0.02, 0, 0, 0))
            self.now_s += 0.02
        return [packet for packet, _ in self.points.receive()]

    def send(self, frame, port=56100):
        self.commands.send(frame, (LOOPBACK, port))
        self.wait(0.02)
        return [reply for reply, _ in self.commands.receive()]

    def ask(self, command, data):
        head = struct.pack("<BBHIHBB6x", 0xAA, 0, 24 + len(data), 9, command, 0, 0)
        checks = struct.pack("<HI", binascii.crc_hqx(head, 0xFFFF), zlib.crc32(data))
        return self.send(head + checks + data)[0][24:]

    def set(self, key, value):
        return self.ask(0x0100, struct.pack("<4H", 1, 0, key, len(value)) + value)[0]

    def get(self, key):
        return self.ask(0x0101, struct.pack("<3H", 1, 0, key))[7:]


def counters(packets):
    return np.array([int.from_bytes(packet[7:9], "little") for packet in packets])


def times_ns(packets):
    return np.array([int.from_bytes(packet[28:36], "little") for packet in packets])


def decode(packets):
    kind = packets[0][10]
    rows = np.frombuffer(b"".join(p[36:] for p in packets), RECORDS[kind].lstrip("<"))
    if kind != 3:
        return rows["f0"] / (1000 if kind == 1 else 100)
    zenith, azimuth = np.radians(rows["f1"] / 100), np.radians(rows["f2"] / 100)
    rays = [np.sin(zenith) * np.cos(azimuth), np.sin(zenith) * np.sin(azimuth), np.cos(zenith)]
    return (rays * rows["f0"][None]).T / 1000


def test_the_pattern_fills_the_field_as_the_real_one_does():
    points = scanner().shoot(0, 100_000, *STILL).points_m
    hit = points.any(axis=1)
    azimuth = np.degrees(np.arctan2(points[:, 1], points[:, 0]))
    elevation = np.degrees(np.arctan2(points[:, 2], np.hypot(points[:, 0], points[:, 1])))
    assert (elevation[hit].min(), elevation[hit].max()) == pytest.approx((-7, 52), abs=0.5)
    cells = np.floor(azimuth) * 100 + np.floor(elevation)
    assert len(set(cells[:20_000])) / (360 * 59) == pytest.approx(0.63, abs=0.04)
    assert len(set(cells)) / (360 * 59) == pytest.approx(0.96, abs=0.04)


@pytest.mark.parametrize("elevation_deg", [0, 10, 21, 33])
def test_a_wire_gets_the_sheets_shots_and_those_of_the_beams_width(elevation_deg):
    centre = 5 * np.array([np.cos(np.radians(elevation_deg)), 0, np.sin(np.radians(elevation_deg))])
    wire = rod(*np.add(centre, [(0, -0.5, 0.1), (0, 0.5, 0.1)]), 0.01)
    optics, returns = scanner(World(wire, NO_TRIANGLES, -100.0)), 0
    for second in range(10):
        points = optics.shoot(200_000 * second, 200_000, *STILL).points_m
        returns += (np.linalg.norm(points - centre, axis=1) < 0.6).sum()
    beam_m = 0.005 + 5 * np.radians(0.28)
    assert returns / 10 == pytest.approx(26 * (0.02 + beam_m) / 0.02, rel=0.2)


def test_each_shot_is_cast_from_the_pose_of_its_own_time():
    start, end = Body(0.0, -1, 0, 0, 0, 0, 0.0), Body(0.1, 1, 0, 0, 0, 0, 0.1)
    shots = scanner(mount_deg=(0, 20, 0)).shoot(0, 20_000, start, end)
    range_m = np.linalg.norm(shots.points_m, axis=1)
    errors_m = []
    for shot in np.flatnonzero((range_m > 1) & (shots.tags == 0))[::10]:
        share = shot * SHOT_S / 0.1
        turn = rotation(0, np.radians(20), 0.1 * share)
        place = turn @ shots.points_m[shot] + (2 * share - 1, 0, 0.1)
        errors_m.append(np.abs(place).max() - 5)
    assert 0.01 < np.std(errors_m) < 0.025
    assert np.abs(errors_m).max() < 0.1
    assert 0.001 < ((range_m > 0) & (range_m < 0.25)).mean() < 0.02, "the motors answer"


def test_the_sky_gives_misses_and_a_few_tagged_strays():
    shots = scanner(World(NO_TRIANGLES, NO_TRIANGLES, -100.0)).shoot(0, 200_000, *STILL)
    strays = np.linalg.norm(shots.points_m, axis=1) > 0.3  # past the airframe
    assert 5 < strays.sum() < 60
    assert (shots.tags[strays] >> 2 & 3).all()


def test_it_answers_the_sheets_vectors_and_streams_once_set_up():
    host = Host(streaming=False)
    discover = bytes.fromhex("aa0018000100000000000000000000000000a91f00000000")
    sample = bytes.fromhex("aa0021000300000000010000000000000000f7de6fd5e7ad 010000001a00010001")
    reply = bytes.fromhex("aa001b000300000000010101000000000000b71512d941ff 000000")
    assert host.send(discover, 56000)[0][24:26] == b"\0\x09"
    assert host.send(sample) == [reply]
    assert not host.send(sample[:-1] + b"\2")
    assert not host.send(sample[:18] + b"\0\0" + sample[20:])
    states = [host.get(0x8006)[0] for _ in range(70)]
    assert list(dict.fromkeys(states)) == [5, 2, 6, 9, 1]
    assert not host.wait(0.1)
    assert host.set(0x0006, bytes([127, 0, 0, 1]) + struct.pack("<HH", 56301, 56300)) == 0
    assert host.wait(0.1)
    assert host.set(0x0006, bytes([10, 0, 0, 1]) + struct.pack("<HH", 56301, 56300)) == 0
    assert host.lidar.keys.destination(0x0006) is None, "it sends only to the loopback"


@pytest.mark.parametrize(
    ("key", "value", "result"),
    [(0x0000, b"\4", 3), (0x0777, b"\0", 0x20), (0x8006, b"\1", 0x22), (0x001A, b"\1\0", 0x23)],
)
def test_a_bad_setting_gets_its_result_code(key, value, result):
    assert Host().set(key, value) == result


def test_the_streams_have_the_real_rates_and_oddities():
    host = Host(mount_deg=(0, 20, 0))
    packets = host.wait(1.0)
    assert len(packets) == 2083
    assert {(p[:7], p[9:28]) for p in packets} == {
        (bytes.fromhex("0064058e126000"), b"\0\1" + bytes(17))
    }
    assert set(np.diff(counters(packets))) == {1, -65535}
    assert np.diff(times_ns(packets)) == pytest.approx(480_000, abs=20)
    imu = [packet for packet, _ in host.imu.receive()]
    assert len(imu) == 200
    assert all(zlib.crc32(p[28:]) == int.from_bytes(p[24:28], "little") for p in imu)
    felt_g = np.mean([struct.unpack("<3f", packet[48:]) for packet in imu], axis=0)
    assert felt_g - host.lidar.imu.bias[3:] == pytest.approx((-0.342, 0, 0.94), abs=0.005)
    assert struct.pack("<I", 0x0401_0002) in host.state.receive()[0][0]


@pytest.mark.parametrize("point_type", [1, 2, 3])
def test_each_point_type_holds_the_room(point_type):
    host = Host()
    host.set(0x0000, bytes([point_type]))
    points = decode(host.wait(0.1))
    reach_m = np.abs(points[points.any(axis=1)] + (0, 0, 0.1)).max(axis=1)
    assert np.percentile(reach_m, [1, 99]) == pytest.approx(5, abs=0.07)


def test_an_old_window_blinds_the_rest_and_outlasts_a_reboot():
    host = Host()
    host.set(0x0015, struct.pack("<4iI", 0, 90, -7, 52, 0))
    host.set(0x0017, b"\1")
    host.ask(0x0200, b"\0\0")
    assert not host.wait(0.5)
    packets = host.wait(1.0)
    assert times_ns(packets).max() < 2e9
    assert decode(packets)[:, :2].min() == 0 < decode(packets)[:, :2].max()


@pytest.mark.parametrize(
    ("fault", "value", "shows"),
    [
        ("silent", True, lambda packets, imu: not packets and not imu),
        ("points_stopped", True, lambda packets, imu: not packets and imu),
        ("lost", 0.5, lambda packets, imu: 70 < len(packets) < 140),
        ("reordered", 0.2, lambda packets, imu: (np.diff(times_ns(packets)) < 0).any()),
        ("cut_short", 1.0, lambda packets, imu: max(map(len, packets)) < 1380),
        ("wrong_crc", 1.0, lambda packets, imu: all(any(p[24:28]) for p in packets)),
        ("blind", True, lambda packets, imu: 0 < np.abs(decode(packets)).max() < 0.2),
        ("dark", True, lambda packets, imu: len(packets) > 200 and not decode(packets).any()),
        ("code", 0x0210_0004, lambda packets, imu: not packets and not imu),
        ("clock_jump_s", 1000.0, lambda packets, imu: times_ns(packets).min() > 1e12),
    ],
)
def test_a_fault_shows_only_once_it_is_on(fault, value, shows):
    host = Host()
    assert not shows(host.wait(0.1), host.imu.receive())
    setattr(host.lidar.faults, fault, value)
    assert shows(host.wait(0.1), host.imu.receive())


def test_held_packets_come_in_a_burst():
    host = Host()
    host.lidar.faults.held = True
    assert not host.wait(0.1)
    host.lidar.faults.held = False
    assert len(host.wait(0.1)) == 416
