"""Point and IMU packets. Points come 2083 packets a second, so they are decoded in bulk."""

import math
import struct
import zlib
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

SHOTS = 96
PERIOD_NS = 480_000
POINT = np.dtype([("x", "<i4"), ("y", "<i4"), ("z", "<i4"), ("reflectivity", "u1"), ("tag", "u1")])

_HEADER = np.dtype(
    {
        "names": ["version", "length", "count", "counter", "type", "sync", "crc", "time_ns"],
        "formats": ["u1", "<u2", "<u2", "<u2", "u1", "u1", "<u4", "<i8"],
        "offsets": [0, 1, 5, 7, 10, 11, 24, 28],
    }
)
_CHECKED_FROM = 28
_CENTIMETRES = np.dtype([("xyz", "<i2", 3), ("reflectivity", "u1"), ("tag", "u1")])
_SPHERICAL = np.dtype([("mm", "<u4"), ("angles", "<u2", 2), ("reflectivity", "u1"), ("tag", "u1")])
_RECORDS = {1: POINT, 2: _CENTIMETRES, 3: _SPHERICAL}
_TYPE_OF_LENGTH = {_HEADER.itemsize + SHOTS * r.itemsize: kind for kind, r in _RECORDS.items()}
_FULL_LENGTH = _HEADER.itemsize + SHOTS * POINT.itemsize
_IMU = struct.Struct("<BH2xH3xB13xIq6f")

Vector = tuple[float, float, float]


class ImuPacket(NamedTuple):
    """In the lidar's axes."""

    time_ns: int
    gyro_rps: Vector
    acceleration_g: Vector


class Packets(NamedTuple):
    headers: NDArray[Any]  # (n,), with the fields counter, sync and time_ns
    rows: NDArray[np.uint8]  # (n, bytes); `rows.view(POINT)` is (n, SHOTS), in millimetres


def decode_points(datagrams: list[bytes]) -> Packets:
    """The sound packets among these, in the order given."""
    if set(map(len, datagrams)) != {_FULL_LENGTH}:
        datagrams = [full for datagram in datagrams if (full := _as_type_1(datagram))]
    table = np.frombuffer(b"".join(datagrams), np.uint8).reshape(-1, _FULL_LENGTH)
    headers = table[:, : _HEADER.itemsize].copy().view(_HEADER)[:, 0]
    rows = table[:, _HEADER.itemsize :]
    sound = _well_formed(headers, _FULL_LENGTH)
    for i in np.flatnonzero(headers["crc"]):  # real units send 0
        sound[i] &= zlib.crc32(datagrams[i][_CHECKED_FROM:]) == headers["crc"][i]
    return Packets(headers, rows) if sound.all() else Packets(headers[sound], rows[sound])


def _well_formed(headers: NDArray[Any], length: int) -> NDArray[np.bool_]:
    return (
        (headers["version"] == 0)
        & (headers["length"] == length)
        & (headers["count"] == SHOTS)
        & (headers["type"] == _TYPE_OF_LENGTH[length])
        & (headers["time_ns"] >= 0)
    )


def _as_type_1(datagram: bytes) -> bytes | None:
    """A lidar streams the type it was last told to, until it has been set up."""
    kind = _TYPE_OF_LENGTH.get(len(datagram))
    if kind is None or kind == 1:
        return datagram if kind else None
    header = np.frombuffer(bytearray(datagram), _HEADER, 1)
    crc_fits = header["crc"][0] in (0, zlib.crc32(datagram[_CHECKED_FROM:]))
    if not (crc_fits and _well_formed(header, len(datagram))[0]):
        return None
    records = np.frombuffer(datagram, _RECORDS[kind], offset=_HEADER.itemsize)
    if kind == 2:
        xyz_mm = records["xyz"].T * 10.0
    else:
        zenith, azimuth = np.radians(records["angles"].T / 100)
        level = np.sin(zenith)
        range_mm = records["mm"].clip(max=2**31 - 1)
        xyz_mm = range_mm * [level * np.cos(azimuth), level * np.sin(azimuth), np.cos(zenith)]
    points = np.empty(SHOTS, POINT)
    points["x"], points["y"], points["z"] = np.rint(xyz_mm)
    points["reflectivity"], points["tag"] = records["reflectivity"], records["tag"]
    header["length"], header["type"], header["crc"] = _FULL_LENGTH, 1, 0
    return header.tobytes() + points.tobytes()


def decode_imu(datagram: bytes) -> ImuPacket | None:
    """None if it is malformed."""
    if len(datagram) != _IMU.size:
        return None
    version, length, count, kind, crc, time_ns, p, q, r, x, y, z = _IMU.unpack(datagram)
    finite = math.isfinite(p + q + r + x + y + z)
    if (version, length, count, kind) != (0, _IMU.size, 1, 0) or not finite:
        return None
    sound = crc in (0, zlib.crc32(datagram[_CHECKED_FROM:]))
    return ImuPacket(time_ns, (p, q, r), (x, y, z)) if sound else None
