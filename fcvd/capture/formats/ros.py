"""Clouds and IMU samples from ROS messages. Points are viewed in place, not made into objects."""

import struct
from typing import Any

import numpy as np
import zstandard
from numpy.typing import NDArray

from fcvd.arrays import Floats, Ints
from fcvd.capture.formats.file import LONGEST_RECORD_BYTES, ZSTD_MAGIC
from fcvd.capture.formats.readings import BagMessage, ImuReading, TimedPoints

_FIELD_TYPES = dict(enumerate(("i1", "u1", "i2", "u2", "i4", "u4", "f4", "f8"), 1))
_TIME_FIELDS = ("timestamp", "t", "time", "offset_time", "time_stamp")
_UNITS_NS = (1e9, 1e6, 1e3, 1.0)
_LONGEST_CLOUD_NS = 2.5e9
_NEAR_NS = 0.25e9
_MISS_SLACK_NS = 1e6  # some drivers give a miss no time
_CUSTOM_POINT_BYTES = 19


@np.errstate(invalid="ignore")  # a corrupt float may be a signalling NaN
def decode_message(message: BagMessage) -> TimedPoints | ImuReading | None:
    """None for a message of any other type."""
    package, name = message.kind.partition("/")[0], message.kind.rpartition("/")[2]
    if (package, name) == ("sensor_msgs", "Imu"):
        return _imu(message.topic, _Cursor(message))
    if (package, name) == ("sensor_msgs", "PointCloud2"):
        return _point_cloud(message.topic, _Cursor(message))
    if package.startswith("livox") and name == "CustomMsg":
        return _livox_cloud(message.topic, _Cursor(message))
    return None


class _Cursor:
    """Stands after the message's header. ROS 1 packs its fields; ROS 2's CDR aligns each."""

    def __init__(self, message: BagMessage) -> None:
        self.data, self.ros1, self.order = memoryview(message.data), message.ros1, "<"
        if not self.ros1:
            if message.data.startswith(ZSTD_MAGIC):  # --compression-mode message
                self.data = memoryview(zstandard.decompress(message.data, LONGEST_RECORD_BYTES))
            self.order = "<" if self.data[1] & 1 else ">"
        self.data, self.at = self.data[4:], 0  # ROS 1's sequence number, or CDR's preamble
        seconds, nanoseconds = self.take("I", 2)
        self.stamp_ns: int = seconds * 10**9 + nanoseconds
        self.text()

    def take(self, code: str, count: int = 1) -> tuple[Any, ...]:
        size = struct.calcsize(code)
        start = self.at if self.ros1 else self.at + -self.at % size
        self.at = start + size * count
        return struct.unpack_from(f"{self.order}{count}{code}", self.data, start)

    def blob(self) -> memoryview:
        (length,) = self.take("I")
        self.at += length
        return self.data[self.at - length : self.at]

    def text(self) -> bytes:
        return bytes(self.blob()).rstrip(b"\0")


def _imu(topic: str, cursor: _Cursor) -> ImuReading:
    values = cursor.take("d", 28)  # attitude, turn rate, acceleration: each with 9 covariances
    return ImuReading(topic, cursor.stamp_ns, values[13:16], values[25:28])


def _livox_cloud(topic: str, cursor: _Cursor) -> TimedPoints:
    (timebase_ns,) = cursor.take("q")
    count = cursor.take("I", 3)[2]  # after point_num, and lidar_id with its spare bytes
    kind = np.dtype(f"{cursor.order}u4, {cursor.order}3f4, u1, u1")
    kind.names = "offset_ns", "xyz", "reflectivity", "tag"
    stride = _CUSTOM_POINT_BYTES + (not cursor.ros1)
    records = np.ndarray(count, kind, cursor.data, cursor.at, (stride,))
    # The stamp, not the timebase: where a driver has moved it to another clock, the IMU's went too.
    times_ns = records["offset_ns"].astype(np.int64) + (cursor.stamp_ns or timebase_ns)
    return TimedPoints(topic, times_ns, records["xyz"].astype(np.float64), records["tag"].copy())


def _point_cloud(topic: str, cursor: _Cursor) -> TimedPoints:
    columns = _columns(cursor)
    points_m = np.column_stack([columns[axis] for axis in "xyz"]).astype(np.float64)
    points_m[~np.isfinite(points_m).all(axis=1)] = 0.0
    times_ns = np.full(len(points_m), cursor.stamp_ns)
    name = next((name for name in _TIME_FIELDS if name in columns), None)
    hits = points_m.any(axis=1)
    if name and hits.any():
        times_ns += _after_stamp_ns(columns[name], columns[name][hits], cursor.stamp_ns)
    tags = columns.get("tag", np.zeros(len(points_m))).astype(np.uint8)
    return TimedPoints(topic, times_ns, points_m, tags)


def _columns(cursor: _Cursor) -> dict[str, NDArray[Any]]:
    height, width, count = cursor.take("I", 3)
    fields = {}
    for _ in range(count):
        name = cursor.text().decode(errors="replace").lower()
        fields[name] = *cursor.take("I"), *cursor.take("B")
        cursor.take("I")
    order = ">" if cursor.take("B")[0] else "<"
    point_bytes, row_bytes = cursor.take("I", 2)
    data = cursor.blob()
    if height * width * max(point_bytes, 1) > len(data):
        raise ValueError("a cloud is shorter than it says")
    strides = max(row_bytes, width * point_bytes), point_bytes
    return {
        name: np.ndarray((height, width), order + _FIELD_TYPES[kind], data, offset, strides).ravel()
        if data
        else np.empty(0)
        for name, (offset, kind) in fields.items()
        if name in ("x", "y", "z", "tag", *_TIME_FIELDS) and kind in _FIELD_TYPES
    }


def _after_stamp_ns(times: Floats, of_hits: Floats, stamp_ns: int) -> Ints:
    """Livox gives nanoseconds on the stamp's clock and Hesai seconds. Ouster gives nanoseconds
    after the stamp and Velodyne seconds. The message does not say which, but its values do."""
    first, last = float(of_hits.min()), float(of_hits.max())
    units_ns = (1.0,) if times.dtype.kind in "iu" else _UNITS_NS
    fitting = [unit for unit in units_ns if (last - first) * unit < _LONGEST_CLOUD_NS]
    if not fitting:
        raise ValueError("a cloud's point times make no sense")
    on_clock = [unit for unit in fitting if abs(first * unit - stamp_ns) < _NEAR_NS]
    unit_ns = (on_clock or fitting)[0]
    start_ns = first * unit_ns
    if abs(start_ns) > _NEAR_NS:
        start_ns = start_ns - stamp_ns if on_clock else 0.0
    slack = _MISS_SLACK_NS / unit_ns
    after_first = np.nan_to_num(times.astype(np.float64)).clip(first - slack, last + slack) - first
    return np.rint(start_ns + after_first * unit_ns).astype(np.int64)
