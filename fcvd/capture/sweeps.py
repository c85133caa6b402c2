"""Cuts a capture into sweeps of about 0.1 s, each with the IMU samples up to its end."""

import math
from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from fcvd.arrays import Floats, Ints
from fcvd.capture.formats.read import Capture
from fcvd.capture.formats.readings import ImuReading, TimedPoints
from fcvd.capture.sources import Sources

_SLICE_NS, _SWEEP_NS = 25_000_000, 90_000_000  # four slices, or one cloud at an uneven 10 Hz
_MOST_POINTS = 2_000_000  # of a sweep, should the clock stand still
_BACK_NS, _AHEAD_NS = 500_000_000, 5_000_000_000  # a larger step is the clock's, not time's
_IMU_PERIOD_NS = 5_000_000
_MOST_WAITING = 20  # sweeps, for an IMU that was logged late
_MOST_SAMPLES = 120_000
_MOST_FELT = 1000.0  # beyond any IMU's range, in its units
_STRAY_POINTS = 200  # as many as two packets with corrupt times hold


@dataclass(frozen=True)
class CapturedSweep:
    """Times are seconds from the capture's start, with the steps of its clock taken out."""

    stamp_ns: int  # of its last point, as the capture has it
    times_s: Floats  # (n,), rising
    points_m: Floats  # (n, 3), in the lidar's frame; a miss is all zeros
    tags: Ints
    imu: Floats  # (m, 7), since the sweep before: time, turn rate in rad/s, acceleration in m/s²


def captured_sweeps(capture: Capture, sources: Sources) -> Iterator[CapturedSweep]:
    clock, cutter = _Clock(), _Cutter(capture.remark)
    samples: deque[tuple[float, ...]] = deque(maxlen=_MOST_SAMPLES)
    felt_s = -math.inf if sources.imu else math.inf

    def oldest() -> CapturedSweep:
        sweep, rows = cutter.sweeps.popleft(), []
        while samples and samples[0][0] <= sweep.times_s[-1]:
            rows.append(samples.popleft())
        return replace(sweep, imu=np.array(rows).reshape(-1, 7))

    for reading in capture.readings():
        if isinstance(reading, TimedPoints) and reading.source == sources.lidar:
            for piece in _slices(reading):
                first_ns, last_ns = piece.times_ns[[0, -1]].tolist()
                cutter.add(piece, clock.offset_ns("lidar", first_ns, last_ns))
        elif isinstance(reading, ImuReading) and reading.source == sources.imu:
            stamp_ns = reading.time_ns
            time_s = (stamp_ns + clock.offset_ns("imu", stamp_ns, stamp_ns + _IMU_PERIOD_NS)) / 1e9
            acceleration = (sources.acceleration_unit_mps2 * each for each in reading.acceleration)
            row = time_s, *reading.gyro_rps, *acceleration
            if time_s > felt_s and math.hypot(*row[1:]) < _MOST_FELT:
                samples.append(row)
                felt_s = time_s
        while cutter.sweeps and (
            cutter.sweeps[0].times_s[-1] <= felt_s or len(cutter.sweeps) > _MOST_WAITING
        ):
            yield oldest()
    cutter.cut()
    while cutter.sweeps:
        yield oldest()


def _slices(cloud: TimedPoints) -> Iterator[TimedPoints]:
    """Short and in time order, but for steps of the clock."""
    source, times_ns, points_m, tags = cloud
    steps = np.flatnonzero(np.abs(np.diff(times_ns)) > _BACK_NS) + 1
    for start, end in zip([0, *steps], [*steps, len(times_ns)], strict=True):
        order = start + np.argsort(times_ns[start:end], kind="stable")
        numbers = (times_ns[order] - times_ns[order[0]]) // _SLICE_NS
        for chosen in np.split(order, np.flatnonzero(np.diff(numbers)) + 1):
            yield TimedPoints(source, times_ns[chosen], points_m[chosen], tags[chosen])


class _Clock:
    """A lidar's clock steps when it finds a PTP master or restarts. Its IMU's steps with it."""

    def __init__(self) -> None:
        self._offsets_ns: dict[str, int] = {}  # by stream
        self._latest_ns: dict[str, int] = {}
        self._former_ns: deque[int] = deque(maxlen=2)  # to go back to after one corrupt time

    def offset_ns(self, stream: str, stamp_ns: int, end_ns: int) -> int:
        """What to add to the stamps of the stream's next reading, which lasts until `end_ns`."""
        newest_ns = max(self._latest_ns.values(), default=0)
        latest_ns = self._latest_ns.get(stream)
        earliest_ns = newest_ns - 2 * _AHEAD_NS if latest_ns is None else latest_ns - _BACK_NS
        own = [self._offsets_ns[stream]] if stream in self._offsets_ns else []
        for offset_ns in (*own, *self._offsets_ns.values(), *self._former_ns):
            if earliest_ns <= stamp_ns + offset_ns <= newest_ns + _AHEAD_NS:
                break
        else:
            self._former_ns += own
            offset_ns = newest_ns - stamp_ns
        self._offsets_ns[stream] = offset_ns
        self._latest_ns[stream] = max(end_ns + offset_ns, earliest_ns + _BACK_NS)
        return offset_ns


class _Cutter:
    def __init__(self, remark: Callable[[str], None]) -> None:
        self.sweeps: deque[CapturedSweep] = deque()
        self._remark = remark
        self._pieces: list[TimedPoints] = []
        self._offset_ns = self._count = 0
        self._last: tuple[float, int] | None = None  # the end and the offset of the sweep before

    def add(self, piece: TimedPoints, offset_ns: int) -> None:
        if self._pieces and (
            offset_ns != self._offset_ns
            or piece.times_ns[0] - self._pieces[0].times_ns[0] >= _SWEEP_NS
        ):
            self.cut()
        if self._count < _MOST_POINTS:
            self._pieces.append(piece)
            self._offset_ns, self._count = offset_ns, self._count + len(piece.times_ns)

    def cut(self) -> None:
        pieces, count, self._pieces, self._count = self._pieces, self._count, [], 0
        if count <= _STRAY_POINTS:
            return
        stamps_ns, points_m, tags = map(np.concatenate, list(zip(*pieces, strict=True))[1:])
        times_s = (stamps_ns + self._offset_ns) / 1e9
        ended_s, offset_ns = self._last or (-math.inf, self._offset_ns)
        order = np.argsort(stamps_ns, kind="stable")
        if not len(order := order[times_s[order] > ended_s]):
            return
        if step_s := (offset_ns - self._offset_ns) / 1e9:
            self._remark(
                f"its clock steps by {step_s:+,.1f} s after {ended_s:.1f} s, or it has a gap; "
                "the lidar is taken not to have moved meanwhile"
            )
        columns = times_s[order], points_m[order], tags[order], np.empty((0, 7))
        self.sweeps.append(CapturedSweep(int(stamps_ns[order[-1]]), *columns))
        self._last = float(times_s[order[-1]]), self._offset_ns
