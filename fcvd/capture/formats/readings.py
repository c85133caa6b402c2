"""What captures hold. A `source` is a lidar's address, or a topic."""

from typing import NamedTuple

from fcvd.arrays import Floats, Ints


class TimedPoints(NamedTuple):
    source: str
    times_ns: Ints  # (n,), on the capture's clock
    points_m: Floats  # (n, 3), in the lidar's frame; a miss is all zeros
    tags: Ints  # (n,), as Livox sets them; zeros from other lidars


class ImuReading(NamedTuple):
    source: str
    time_ns: int
    gyro_rps: tuple[float, ...]
    acceleration: tuple[float, ...]  # in g from Livox, whatever the format says; else in m/s²


class LidarDatagram(NamedTuple):
    source: str
    data: bytes


class BagMessage(NamedTuple):
    topic: str
    kind: str  # its type's name
    data: bytes
    ros1: bool


class Remark(NamedTuple):
    """Something that the user should know of the file."""

    text: str
