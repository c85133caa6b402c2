"""Turns a tenth of a second of lidar packets into points in the site frame."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fcvd.arrays import Bools, Floats, Ints
from fcvd.jit import inline, kernel, leaf
from fcvd.mapping.sweep import Sweep
from fcvd_drivers.mid360.packets import POINT, SHOTS
from fcvd_drivers.mid360.stream import PERIOD_S, Shots

SWEEP_S = 0.1
DOUBT_BITS = 0x3F  # of a shot's tag

_LONGEST_POSE_GAP_S = 0.3  # across a longer one, the attitude is anybody's guess
_FARTHEST_M = 100.0  # beyond the lidar's reach, so such a return is corrupt
_AIRFRAME_MARGIN_M = 0.1  # three times the range noise close by
_FEWEST_PACKETS = 0.85 * SWEEP_S / PERIOD_S
_LONGEST_GAP_S = (
    4.9 * PERIOD_S
)  # the strip that it leaves is narrower than the map's test of a miss


@dataclass(frozen=True)
class Mount:
    rotation: Floats  # (3, 3): from the lidar's axes to the airframe's forward, left and up
    offset_m: Floats
    airframe_m: float  # returns this near the vehicle's centre are the vehicle

    @cached_property
    def centre_m(self) -> Floats:
        """The vehicle's centre, in the lidar's frame."""
        return -self.offset_m @ self.rotation


def mount_of(
    mount_deg: tuple[float, float, float], offset_m: tuple[float, float, float], radius_m: float
) -> Mount:
    """On a vehicle of that radius."""
    offset = np.array(offset_m, np.float64)
    return Mount(mount_rotation(mount_deg), offset, radius_m + _AIRFRAME_MARGIN_M)


def mount_rotation(mount_deg: tuple[float, float, float]) -> Floats:
    roll, pitch, yaw = map(math.radians, mount_deg)
    cr, sr, cp, sp = math.cos(roll), math.sin(roll), math.cos(pitch), math.sin(pitch)
    cy, sy = math.cos(yaw), math.sin(yaw)
    about_x = np.array([[1, 0, 0], [0, cr, -sr], [0, sr, cr]])
    about_y = np.array([[cp, 0, sp], [0, 1, 0], [-sp, 0, cp]])
    about_z = np.array([[cy, -sy, 0], [sy, cy, 0], [0, 0, 1]])
    return about_z @ about_y @ about_x


@dataclass(frozen=True)
class RawSweep:
    """Packets with the poses around them. It shares nothing, so any thread may place it."""

    end_s: float
    shots: tuple[Shots, ...]
    poses: Floats  # (m, 13), in rising time: the time, then the airframe's pose as 3 rows of 4
    mount: Mount
    drift_m: float | None = None  # as in `Sweep`

    def place(self, trim_rad: float = 0.0) -> Sweep | None:
        """The sweep, or None if no packet has a pose. Each packet, which lasts under half a
        millisecond, is placed by the pose of its own time, with `trim_rad` added to its yaw."""
        times_s = np.concatenate([shots.times_s for shots in self.shots])
        records = np.concatenate([shots.rows for shots in self.shots]).view(POINT)
        mount, poses = self.mount, _turned(self.poses, float(trim_rad))
        packets, lidars, whole = _pose_packets(times_s, poses, mount.rotation, mount.offset_m)
        if not len(packets):
            return None
        points = np.empty((len(packets) * SHOTS, 3))
        doubtful = np.empty(len(points), np.bool_)
        own = np.empty_like(points)
        arrays = points, doubtful, own
        count, owned = _place(records, packets, lidars, mount.centre_m, mount.airframe_m, *arrays)
        axes, origin = lidars[len(packets) // 2, :, :3].T.copy(), lidars[len(packets) // 2, :, 3]
        centre = origin + mount.centre_m @ axes
        placed = points[:count], origin.copy(), axes, doubtful[:count]
        return Sweep(*placed, whole, own[:owned].copy(), mount.rotation.T, centre, self.drift_m)


def warm_up() -> None:
    """Compile the kernels."""
    shots = Shots(np.zeros(1), np.zeros((1, SHOTS * POINT.itemsize), np.uint8))
    poses = np.array([(time_s, *np.eye(3, 4).flat) for time_s in (0.0, 0.1)])
    RawSweep(0.0, (shots,), poses, Mount(np.eye(3), np.zeros(3), 0.5)).place()


@kernel
def _turned(poses: Floats, yaw_rad: float) -> Floats:
    turned, cos, sin = poses.copy(), math.cos(yaw_rad), math.sin(yaw_rad)
    for i in range(len(poses)):
        for east in range(1, 4):
            turned[i, east] = cos * poses[i, east] - sin * poses[i, east + 4]
            turned[i, east + 4] = sin * poses[i, east] + cos * poses[i, east + 4]
    return turned


@kernel
def _pose_packets(
    times_s: Floats, poses: Floats, rotation: Floats, offset_m: Floats
) -> tuple[Ints, Floats, bool]:
    """The packets that have a pose, the lidar's (3, 4) pose for each, and whether enough came."""
    packets, lidars = np.empty(len(times_s), np.intp), np.empty((len(times_s), 3, 4))
    body, sorted_s = np.empty((3, 4)), np.empty(len(times_s))
    count, after = 0, 1
    for packet, time_s in enumerate(times_s):
        while after > 1 and poses[after - 1, 0] >= time_s:
            after -= 1
        while after < len(poses) - 1 and poses[after, 0] < time_s:
            after += 1
        start_s, end_s = poses[after - 1, 0], poses[after, 0]
        if not start_s <= time_s <= end_s or end_s - start_s > _LONGEST_POSE_GAP_S:
            continue
        _blend(poses[after - 1], poses[after], (time_s - start_s) / (end_s - start_s), body)
        for row in range(3):
            x, y, z = body[row, 0], body[row, 1], body[row, 2]
            for axis in range(3):
                turned = x * rotation[0, axis] + y * rotation[1, axis] + z * rotation[2, axis]
                lidars[count, row, axis] = turned
            moved_m = x * offset_m[0] + y * offset_m[1] + z * offset_m[2]
            lidars[count, row, 3] = body[row, 3] + moved_m
        at = count  # an insertion sort, as they are all but in order
        while at and sorted_s[at - 1] > time_s:
            sorted_s[at] = sorted_s[at - 1]
            at -= 1
        sorted_s[at], packets[count] = time_s, packet
        count += 1
    whole = count >= _FEWEST_PACKETS
    for i in range(1, count):
        whole &= sorted_s[i] - sorted_s[i - 1] < _LONGEST_GAP_S
    return packets[:count], lidars[:count], whole


@inline
def _blend(first: Floats, second: Floats, share: float, body: Floats) -> None:
    for column in range(4):
        for row in range(3):
            at = 1 + 4 * row + column
            body[row, column] = first[at] + share * (second[at] - first[at])
    for column in range(3):
        length = math.sqrt(body[0, column] ** 2 + body[1, column] ** 2 + body[2, column] ** 2)
        for row in range(3):
            body[row, column] /= max(length, 1e-9)


@leaf
def _place(
    records: NDArray[Any],
    packets: Ints,
    lidars: Floats,
    centre_m: Floats,
    airframe_m: float,
    points: Floats,
    doubtful: Bools,
    own: Floats,
) -> tuple[int, int]:
    count = owned = np.uint64(0)  # unsigned, so numba tests for no negative index
    centre_x, centre_y, centre_z = centre_m[0], centre_m[1], centre_m[2]
    for i, packet in enumerate(packets):
        east, north, up = _row(lidars, i, 0), _row(lidars, i, 1), _row(lidars, i, 2)
        shots = records[packet]
        for shot in range(SHOTS):
            record = shots[shot]
            x, y, z = record["x"] * 1e-3, record["y"] * 1e-3, record["z"] * 1e-3
            points[count, 0] = east[0] * x + east[1] * y + east[2] * z + east[3]
            points[count, 1] = north[0] * x + north[1] * y + north[2] * z + north[3]
            points[count, 2] = up[0] * x + up[1] * y + up[2] * z + up[3]
            doubtful[count] = record["tag"] & DOUBT_BITS != 0
            range2 = x * x + y * y + z * z
            apart2 = (x - centre_x) ** 2 + (y - centre_y) ** 2 + (z - centre_z) ** 2
            # Misses are scattered, so a branch here would be mispredicted.
            kept = (range2 > 0.0) & (range2 < _FARTHEST_M**2) & (apart2 > airframe_m**2)
            count += np.uint64(kept)
            own[owned, 0], own[owned, 1], own[owned, 2] = x, y, z
            owned += np.uint64((range2 > 0.0) & (apart2 <= airframe_m**2))
    return int(count), int(owned)


@inline
def _row(poses: Floats, i: int, row: int) -> tuple[float, float, float, float]:
    return poses[i, row, 0], poses[i, row, 1], poses[i, row, 2], poses[i, row, 3]
