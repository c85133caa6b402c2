"""Points and IMU samples from MID360 datagrams, by the driver's own decoding."""

from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from fcvd.capture.formats.readings import ImuReading, LidarDatagram, Remark, TimedPoints
from fcvd_drivers.mid360.packets import PERIOD_NS, POINT, SHOTS, decode_imu, decode_points

_HEADER_BYTES, _TYPE_AT = 36, 10
_BATCH = 52  # a quarter of a sweep
_REMEMBERED = 4096
_SHOT_TIMES_NS = np.arange(SHOTS) * (PERIOD_NS // SHOTS)


class PacketDecoder:
    """Takes any UDP traffic. A lidar's packets are known by their shape, whatever their ports."""

    def __init__(self) -> None:
        self._waiting: dict[str, list[bytes]] = defaultdict(list)
        self._recent: set[object] = set()
        self._older: set[object] = set()

    def take(self, datagram: LidarDatagram) -> Iterator[TimedPoints | ImuReading | Remark]:
        source, data = datagram
        ours = len(data) > _HEADER_BYTES and data[:3] == b"\0" + len(data).to_bytes(2, "little")
        if not ours or self._is_repeat((source, data[:_HEADER_BYTES])):
            return
        if data[_TYPE_AT]:
            self._waiting[source].append(data)
            if len(self._waiting[source]) >= _BATCH:
                yield from self._decode(source)
        elif sample := decode_imu(data):
            yield ImuReading(source, *sample)

    def rest(self) -> Iterator[TimedPoints | Remark]:
        for source in list(self._waiting):
            yield from self._decode(source)

    def _is_repeat(self, key: object) -> bool:
        """A capture of every interface has a packet once for each that it crossed."""
        repeat = key in self._recent or key in self._older
        self._recent.add(key)
        if len(self._recent) > _REMEMBERED:
            self._older, self._recent = self._recent, set()
        return repeat

    def _decode(self, source: str) -> Iterator[TimedPoints | Remark]:
        datagrams = self._waiting.pop(source)
        headers, rows = decode_points(datagrams)
        if len(rows) < len(datagrams):
            yield Remark(f"malformed packets from {source} are left out")
        if len(rows):
            shots = np.ascontiguousarray(rows).view(POINT).ravel()
            points_m = np.column_stack([shots[axis] for axis in "xyz"]) / 1000
            times_ns = (headers["time_ns"][:, None] + _SHOT_TIMES_NS).ravel()
            yield TimedPoints(source, times_ns, points_m, shots["tag"].copy())
