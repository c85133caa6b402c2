"""Which of a capture's lidars to follow, and which IMU goes with it."""

import contextlib
import math
import re
import statistics
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field

from fcvd.capture.formats.read import Capture
from fcvd.capture.formats.readings import ImuReading
from fcvd.errors import InputError
from fcvd.odometry.lio.messages import GRAVITY_MPS2
from fcvd.text import listed, quoted

NO_IMU = "none"

_ENOUGH_NS = 3 * 10**9  # by when every source that there is has been heard
_MOST_HEARD = 2000
_SAME_CLOCK_NS = 5 * 10**9


@dataclass(frozen=True)
class Sources:
    lidar: str
    imu: str | None
    acceleration_unit_mps2: float = 1.0


@dataclass
class _Heard:
    times_ns: list[int] = field(default_factory=list)
    accelerations: list[float] = field(default_factory=list)
    timed: bool = False  # each point has a time of its own

    @property
    def enough(self) -> bool:
        times_ns = self.times_ns
        return len(times_ns) >= _MOST_HEARD or abs(times_ns[-1] - times_ns[0]) >= _ENOUGH_NS


def choose_sources(capture: Capture, lidar: str | None, imu: str | None) -> Sources:
    """From the capture's first seconds. What it passes over goes into the capture's remarks."""
    lidars, imus = _listen(capture, lidar, imu)
    if not lidars:
        causes = "".join(f"; {remark}" for remark in capture.remarks[:3])
        raise InputError(f"{capture.place}: holds no MID360 packets and no point clouds{causes}")
    for kind, name, heard in (("lidar", lidar, lidars), ("IMU", imu, {NO_IMU: 0, **imus})):
        if name is not None and name not in heard:
            raise InputError(
                f"{capture.place}: has no {kind} {quoted(name)}; choose {_names(heard, 'or')}"
            )
    if lidar is None:
        # A cloud that a program has made from the lidar's has usually lost the points' times.
        lidar = min(lidars, key=lambda name: ("livox" not in name, not lidars[name].timed, name))
        if others := lidars.keys() - {lidar}:
            capture.remark(f"it also has {_names(others, 'and')}, which --lidar chooses")
    imu = imu or _built_in(lidar, list(imus))
    if imu is None and imus:
        capture.remark(f"{_names(imus, 'and')} may not be this lidar's IMU; --imu takes one")
    if imu is None or imu == NO_IMU:
        return Sources(lidar, None)
    return _with_imu(capture, lidar, lidars[lidar], imu, imus[imu])


def _listen(
    capture: Capture, lidar: str | None, imu: str | None
) -> tuple[dict[str, _Heard], dict[str, _Heard]]:
    lidars: dict[str, _Heard] = defaultdict(_Heard)
    imus: dict[str, _Heard] = defaultdict(_Heard)
    with contextlib.closing(capture.readings()) as readings:
        for reading in readings:
            if isinstance(reading, ImuReading):
                heard = imus[reading.source]
                if not heard.times_ns or not heard.enough:
                    heard.times_ns.append(reading.time_ns)
                    heard.accelerations.append(math.hypot(*reading.acceleration))
                continue
            heard = lidars[reading.source]
            if not heard.times_ns or not heard.enough:
                heard.times_ns.append(int(reading.times_ns[0]))
                heard.timed |= bool(reading.times_ns.min() < reading.times_ns.max())
            elif lidar in (None, reading.source) and imu in (None, NO_IMU, *imus):
                break
    return lidars, imus


def _built_in(lidar: str, imus: list[str]) -> str | None:
    """The IMU at the lidar's address, or in its topic's namespace. A number at a topic's end is
    the address of one lidar among several."""
    head, _, tail = lidar.rpartition("lidar")
    for name in (lidar, f"{head}imu{tail}"):
        if name in imus:
            return name
    space = lidar.rpartition("/")[0]
    beside = [name for name in imus if space and name.rpartition("/")[0] == space]
    return beside[0] if len(beside) == 1 and not re.search(r"\d$", beside[0]) else None


def _with_imu(capture: Capture, lidar: str, points: _Heard, imu: str, samples: _Heard) -> Sources:
    gravity = statistics.median(samples.accelerations)
    if min(abs(time_ns - samples.times_ns[0]) for time_ns in points.times_ns) > _SAME_CLOCK_NS:
        capture.remark(f"the IMU {quoted(imu)} is left out: it is not on the lidar's clock")
    elif 0.5 < gravity < 2:
        return Sources(lidar, imu, GRAVITY_MPS2)
    elif 0.5 < gravity / GRAVITY_MPS2 < 2:
        return Sources(lidar, imu)
    else:
        capture.remark(f"the IMU {quoted(imu)} is left out: it feels {gravity:.3g}, not gravity")
    return Sources(lidar, None)


def _names(names: Iterable[str], joint: str) -> str:
    return listed([quoted(name) for name in sorted(names)[:8]], joint)
