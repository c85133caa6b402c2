import struct
import zlib

import numpy as np
import pytest

from fcvd_drivers.mid360 import control
from fcvd_drivers.mid360.condition import read_condition
from fcvd_drivers.mid360.control import ControlFrame, Key, LidarCommand
from fcvd_drivers.mid360.packets import POINT, decode_imu, decode_points
from fcvd_drivers.mid360.stream import PointStream

POINTS_TO = {Key.POINTS_TO: control.destination("192.168.1.50", 56301, 56300)}
FRAMES = {
    "aa0018000100000000000000000000000000a91f00000000": ControlFrame(1, LidarCommand.DISCOVER),
    "aa0028000200000000010000000000000000371c252965e6"
    " 0100000006000800c0a80132eddbecdb": ControlFrame(
        2, LidarCommand.SET, control.set_data(POINTS_TO)
    ),
    "aa0021000300000000010000000000000000f7de6fd5e7ad 010000001a00010001": ControlFrame(
        3, LidarCommand.SET, control.set_data({Key.TARGET_STATE: b"\1"})
    ),
    "aa001b000300000000010101000000000000b71512d941ff 000000": ControlFrame(
        3, LidarCommand.SET, bytes(3), reply=True, from_lidar=True
    ),
}
RECORD = bytes.fromhex("e803000030f8fffff40100006400")
IMU = bytes.fromhex(
    "003c00000001004735000000000000000000000000000000e99973997cba66cd74020000"
    "9434c23bec35aa3b14b420bce0d5593c7558e3bced2d7a3f"
)


def packet(records=RECORD * 96, kind=1, counter=0, time_ns=0, sync=0, crc=False):
    tail = struct.pack("<Q", time_ns) + records
    head = struct.pack("<BHHHHBBB12x", 0, 28 + len(tail), 4750, 96, counter % 65536, 0, kind, sync)
    return head + struct.pack("<I", zlib.crc32(tail) if crc else 0) + tail


def damaged(rng, data):
    """One changed byte, a cut or a tail."""
    at = int(rng.integers(len(data)))
    changed = data[:at] + bytes([data[at] ^ int(rng.integers(1, 256))]) + data[at + 1 :]
    return [changed, data[:at], data + rng.bytes(at + 1)][rng.integers(3)]


@pytest.mark.parametrize("text", FRAMES)
def test_control_frames_match_the_published_bytes(text):
    assert control.encode(FRAMES[text]) == bytes.fromhex(text)
    assert control.decode(bytes.fromhex(text)) == FRAMES[text]


@pytest.mark.parametrize("seed", range(5))
def test_control_frames_survive_a_round_trip_but_no_damage(seed):
    rng = np.random.default_rng(seed)
    for _ in range(200):
        values = {int(key): rng.bytes(rng.integers(40)) for key in rng.integers(65536, size=5)}
        frame = ControlFrame(
            int(rng.integers(2**32)), LidarCommand.PUSH, control.set_data(values), False, True
        )
        assert control.entries(control.decode(control.encode(frame))) == values
        assert control.decode(damaged(rng, control.encode(frame))) is None
        assert control.entries(frame._replace(data=frame.data[: rng.integers(24)])) is None
        junk = {key: rng.bytes(rng.choice([0, 1, 2, 4, 32])) for key in Key}
        assert isinstance(read_condition(junk).state, str)


@pytest.mark.parametrize(
    ("codes", "errors", "warnings"),
    [
        ([0x04010002], (), ()),
        ([0x04010002, 0x01040002], (), ("dirty window",)),
        ([0x02130003, 0x77770004], ("scanner fault", "fault 0x7777"), ()),
    ],
)
def test_fault_codes_are_named_and_the_one_of_a_healthy_unit_is_not(codes, errors, warnings):
    faults = struct.pack("<8I", *codes, *[0] * (8 - len(codes)))
    found = read_condition({Key.FAULTS: faults, Key.TEMPERATURE: struct.pack("<i", 6200)})
    assert (found.errors, found.warnings, found.temperature_c) == (errors, warnings, 62.0)


def test_an_error_with_no_fault_code_is_still_an_error():
    assert read_condition({Key.STATE: b"\4"}).errors == ("error state",)
    assert read_condition({Key.DIAGNOSIS: b"\x01\x02"}).errors == ("ranging error",)


@pytest.mark.parametrize(
    ("kind", "record"),
    [
        (1, RECORD),
        (2, struct.pack("<3hBB", 100, -200, 50, 100, 0)),
        (3, struct.pack("<IHHBB", 2291, 7740, 29657, 100, 0)),
    ],
)
def test_every_point_type_gives_the_same_point(kind, record):
    points = decode_points([packet(record * 96, kind)]).rows.view(POINT)
    assert points.tolist() == [[(1000, -2000, 500, 100, 0)] * 96]


def test_a_real_imu_packet_is_read_and_checked():
    assert decode_imu(IMU).time_ns == 2700685523580
    assert decode_imu(IMU).gyro_rps == pytest.approx((0.005927, 0.005194, -0.009809), abs=1e-6)
    assert decode_imu(IMU).acceleration_g[2] == pytest.approx(0.97726, abs=1e-5)
    for at in [0, 1, 5, 10, *range(24, 60)]:
        assert decode_imu(IMU[:at] + bytes([IMU[at] ^ 1]) + IMU[at + 1 :]) is None
    assert decode_imu(IMU[:-1]) is None


@pytest.mark.parametrize("seed", range(5))
def test_imu_packets_survive_a_round_trip_but_no_damage(seed):
    rng = np.random.default_rng(seed)
    for _ in range(200):
        values = np.frombuffer(rng.bytes(24), "<f4").tolist()  # a few are not finite
        checked = rng.bytes(8) + struct.pack("<6f", *values)
        head = IMU[:24] + struct.pack("<I", zlib.crc32(checked))
        expected = (*struct.unpack_from("<q", checked), tuple(values[:3]), tuple(values[3:]))
        assert decode_imu(head + checked) == (expected if np.isfinite(values).all() else None)
        assert decode_imu(head + damaged(rng, checked)) is None
        assert decode_imu(rng.bytes(rng.choice([0, 59, 60, 1380]))) is None


@pytest.mark.parametrize("seed", range(5))
def test_bulk_decoding_keeps_exactly_the_sound_packets(seed):
    rng = np.random.default_rng(seed)
    datagrams, expected = [], []
    for _ in range(100):
        records = rng.bytes(96 * 14)
        sound = packet(records, crc=rng.random() < 0.5)
        signed = packet(records, crc=True)
        broken = [
            signed[:28] + damaged(rng, signed[28:]),
            packet(records, kind=int(rng.integers(2, 256))),
            packet(records, time_ns=2**63),
            b"\1" + sound[1:],
            rng.bytes(rng.choice([0, 60, 804, 996, 1380])),
        ]
        if rng.random() < 0.5:
            datagrams.append(sound)
            expected.append(list(struct.iter_unpack("<iiiBB", records)))
        else:
            datagrams.append(broken[rng.integers(len(broken))])
    assert decode_points(datagrams).rows.view(POINT).tolist() == expected


@pytest.mark.parametrize("seed", range(10))
def test_loss_and_time_are_right_under_loss_reordering_repeats_and_drift(seed):
    rng = np.random.default_rng(seed)
    count, rate = 3000, 1 + rng.uniform(-1e-4, 1e-4)
    kept = [n for n in range(count) if n in (0, count - 1) or rng.random() > 0.02]
    sent = kept + [n for n in kept[1:-1] if rng.random() < 0.01]
    arrivals = sorted((n + (0 < n < count - 9) * (rng.random() < 0.02) * 8.5, n) for n in sent)
    stream, times_s, order = PointStream(), [], []
    for poll in range(count // 100):
        numbers = [n for at, n in arrivals if at // 100 == poll]
        datagrams = [
            packet(struct.pack("<i10x", n) * 96, 1, 65000 + n, 10**18 + int(n * 480_000 * rate))
            for n in numbers
        ]
        shots = stream.take(decode_points(datagrams), 7 + poll * 0.048, 7 + (poll + 1) * 0.048)
        times_s += shots.times_s.tolist()
        order += shots.rows.view(POINT)["x"][:, 0].tolist()
    assert sorted(order) == kept
    assert (stream.lost, stream.clock_jumps) == (count - len(kept), 0)
    assert times_s == pytest.approx(7 + (np.array(order) + 0.5) * 480e-6, abs=1e-3)


@pytest.mark.parametrize(
    ("jump_s", "sync"), [(-900, 0), (-0.05, 0), (0.05, 0), (31.4, 0), (1.7e9, 0), (1.7e9, 1)]
)
def test_a_jump_of_the_lidars_clock_moves_no_point_in_time_and_loses_none(jump_s, sync):
    stream, times_s = PointStream(), []
    for poll in range(4):
        datagrams = [
            packet(
                counter=n,
                time_ns=10**12 + n * 480_000 + (n >= 250) * int(jump_s * 1e9),
                sync=sync * (n >= 250),
            )
            for n in range(poll * 100, poll * 100 + 100)
        ]
        shots = stream.take(decode_points(datagrams), poll * 0.048, (poll + 1) * 0.048)
        times_s += shots.times_s.tolist()
    assert times_s == pytest.approx((np.arange(400) + 0.5) * 480e-6, abs=1e-3)
    assert (stream.lost, stream.clock_jumps) == (0, 1)
