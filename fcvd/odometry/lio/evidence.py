"""What a frame's residuals say of the pose, and in which directions they say nothing.

Noise in the normals makes a bare floor seem to hold the pose sideways. So a residual counts in a
direction only if its surface faces that way by more than noise could make it, and a direction
counts only if several voxels face it.
"""

from typing import NamedTuple

import numpy as np

from fcvd.arrays import Floats
from fcvd.odometry.lio.shapes import Residuals

_FACING, _WOBBLES = 0.12, 4.0  # the least cosine, and the normal's own errors on top of it
_FEWEST_POINTS, _FEWEST_VOXELS = 10, 4
_OUTLIER = 3.0  # standard deviations
_AGREED = 0.45, 0.7  # a voxel's mean belief, from worthless to sound
_SHARED = 0.1  # of a residual's variance, with the others in its voxel
# The map's own errors are shared by all points, and do not average out.
_FLOOR = np.diag([5e-4] * 3 + [5e-3] * 3) ** 2


class Evidence(NamedTuple):
    """About a small turn round the sensor, and then a shift."""

    information: Floats  # (6, 6)
    gradient: Floats
    weak: int  # how many directions are not held
    fitting: int  # points that lie on their plane
    tested: int  # points that fell where the map has a plane


def weigh(found: Residuals, sensor_m: Floats, slack_m: float, slack_rad: float) -> Evidence:
    """The slack is how far off the pose may still be."""
    if len(found.offsets_m) < _FEWEST_POINTS:
        return Evidence(np.zeros((6, 6)), np.zeros(6), 6, 0, 0)
    levers_m = found.points_m - sensor_m
    ranges_m2 = np.einsum("ij,ij->i", levers_m, levers_m)
    reach_m = float(np.sqrt(ranges_m2.mean()))  # makes turns comparable with shifts
    levers = levers_m / reach_m
    rows = np.hstack([np.cross(levers, found.normals), found.normals])
    belief, weights = _weights(found, slack_m**2 + slack_rad**2 * ranges_m2)
    directions = np.linalg.eigh(rows.T @ (rows * weights[:, None]))[1]
    along = rows @ directions
    least = (_FACING + _WOBBLES * found.wobbles_rad[:, None]) ** 2
    facing = along**2 > least * _travels2(levers, directions)
    held = np.array([_is_held(found.voxels[each & (belief > 0.5)]) for each in facing.T])
    along *= facing & held
    to_pose = directions * np.array([reach_m] * 3 + [1.0] * 3)[:, None]
    information = to_pose @ (along.T @ (along * weights[:, None])) @ to_pose.T
    gradient = to_pose @ (along.T @ (weights * found.offsets_m))
    capped = np.linalg.inv(np.eye(6) + information @ _FLOOR)
    fitting = found.planar @ (found.offsets_m**2 < _OUTLIER**2 * found.variances_m2)
    counts = 6 - int(held.sum()), int(fitting), int(found.planar.sum())
    return Evidence(capped @ information, capped @ gradient, *counts)


def _weights(found: Residuals, slacks_m2: Floats) -> tuple[Floats, Floats]:
    """How far each residual is believed, from 0 to 1, and its weight. A voxel with many outliers
    holds something new, such as the wall round a corner, whose nearest points would bias it."""
    variances_m2 = found.variances_m2 + slacks_m2
    belief = (1 + found.offsets_m**2 / (_OUTLIER**2 * variances_m2)) ** -2
    _, voxel, counts = np.unique(found.voxels, return_inverse=True, return_counts=True)
    belief *= np.interp(np.bincount(voxel, belief) / counts, _AGREED, (0.0, 1.0))[voxel]
    return belief, belief / (variances_m2 + _SHARED * (counts[voxel] - 1) * found.variances_m2)


def _travels2(levers: Floats, directions: Floats) -> Floats:
    """(n, 6): the square of how far each point goes under each direction's turn and shift."""
    turns, shifts = directions[:3], directions[3:]
    spun = np.outer(np.einsum("ij,ij->i", levers, levers), (turns**2).sum(axis=0))
    mixed = levers @ np.cross(shifts.T, turns.T).T
    return spun - (levers @ turns) ** 2 + 2 * mixed + (shifts**2).sum(axis=0)


def _is_held(voxels: Floats) -> bool:
    return len(voxels) >= _FEWEST_POINTS and len(set(voxels[:200].tolist())) >= _FEWEST_VOXELS
