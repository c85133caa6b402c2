"""Turns a tenth of a second of lidar packets into points in the site frame."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fcvd.arrays import Bools, Floats
from fcvd.jit import leaf
from fcvd.mapping.sweep import Sweep
from fcvd_drivers.mid360.packets import POINT, SHOTS
from fcvd_drivers.mid360.stream import PERIOD_S, Shots

SWEEP_S = 0.1

_LONGEST_POSE_GAP_S = 0.3  # across a longer one, the attitude is anybody's guess
_FARTHEST_M = 100.0  # beyond the lidar's reach, so such a return is corrupt
_DOUBT_BITS = 0x3F


@dataclass(frozen=True)
class Mount:
    rotation: Floats  # (3, 3): from the lidar's axes to the airframe's forward, left and up
    offset_m: Floats
    airframe_m: float  # returns this near the vehicle's centre are the vehicle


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
    pose_times_s: Floats  # (m,), rising
    poses: Floats  # (m, 3, 4): the airframe's rotation, then its position
    mount: Mount

    def place(self) -> Sweep | None:
        """The sweep, or None if no packet has a pose. Each packet, which lasts under half a
        millisecond, is placed by the pose of its own time."""
        times_s = np.concatenate([shots.times_s for shots in self.shots])
        rows = np.concatenate([shots.rows for shots in self.shots])
        after = np.searchsorted(self.pose_times_s, times_s).clip(1, len(self.poses) - 1)
        start_s, end_s = self.pose_times_s[after - 1], self.pose_times_s[after]
        posed = (start_s <= times_s) & (times_s <= end_s) & (end_s - start_s <= _LONGEST_POSE_GAP_S)
        packets = np.flatnonzero(posed)
        if not len(packets):
            return None
        share = ((times_s - start_s) / (end_s - start_s))[:, None, None]
        bodies = self.poses[after - 1] * (1 - share) + self.poses[after] * share
        bodies[:, :, :3] /= np.linalg.norm(bodies[:, :, :3], axis=1, keepdims=True).clip(1e-9)
        mount = np.eye(4)
        mount[:3, :3], mount[:3, 3] = self.mount.rotation, self.mount.offset_m
        lidars = bodies @ mount
        centre_m = -self.mount.offset_m @ self.mount.rotation

        points = np.empty((len(packets) * SHOTS, 3))
        doubtful = np.empty(len(points), np.bool_)
        records = rows.view(POINT)
        count = _place(records, packets, lidars, centre_m, self.mount.airframe_m, points, doubtful)
        middle = lidars[packets[len(packets) // 2]]
        # The clocks' offset settles by a few packets' time, which moves the cut.
        whole = len(packets) >= SWEEP_S / PERIOD_S - 4 and bool(
            np.diff(np.sort(times_s[packets])).max() < 1.9 * PERIOD_S
        )
        return Sweep(
            points[:count], middle[:, 3].copy(), middle[:, :3].T.copy(), doubtful[:count], whole
        )


def warm_up() -> None:
    """Compile the kernel."""
    shots = Shots(np.zeros(1), np.zeros((1, SHOTS * POINT.itemsize), np.uint8))
    poses = np.stack([np.eye(3, 4)] * 2)
    RawSweep(0.0, (shots,), np.array([0.0, 0.1]), poses, Mount(np.eye(3), np.zeros(3), 0.5)).place()


@leaf
def _place(
    records: NDArray[Any],
    packets: NDArray[np.intp],
    lidars: Floats,
    centre_m: Floats,
    airframe_m: float,
    points: Floats,
    doubtful: Bools,
) -> int:
    count = 0
    for packet in packets:
        pose = lidars[packet]
        for shot in range(SHOTS):
            record = records[packet, shot]
            x, y, z = record["x"] * 1e-3, record["y"] * 1e-3, record["z"] * 1e-3
            for axis in range(3):
                points[count, axis] = (
                    pose[axis, 0] * x + pose[axis, 1] * y + pose[axis, 2] * z + pose[axis, 3]
                )
            doubtful[count] = record["tag"] & _DOUBT_BITS != 0
            range2 = x * x + y * y + z * z
            apart2 = (x - centre_m[0]) ** 2 + (y - centre_m[1]) ** 2 + (z - centre_m[2]) ** 2
            # Misses are scattered, so a branch here would be mispredicted.
            count += (range2 > 0.0) & (range2 < _FARTHEST_M**2) & (apart2 > airframe_m**2)
    return count
