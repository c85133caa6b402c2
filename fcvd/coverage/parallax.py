"""An element is covered once it was seen from directions far enough apart to triangulate."""

import math

import numpy as np

from fcvd import tuning
from fcvd.arrays import Floats, Ints
from fcvd.config.limits import Limits
from fcvd.geometry.camera import (
    PITCH,
    ROLL,
    YAW,
    Vector,
    along,
    camera_axes,
    dot,
    into,
    minus,
    norm,
    row,
    scaled,
)
from fcvd.geometry.voxels import Voxels, trace
from fcvd.jit import inline, kernel, leaf

LIFT_M = 0.18  # takes a ray's start out of its own surface's voxels
_RUN = 64  # elements that are culled together
_RADIUS = 3  # the column of a run's ball


class Parallax:
    def __init__(self, points: Floats, normals: Floats, target: Voxels, limits: Limits) -> None:
        self.points, self.normals, self.rad = points, normals, np.zeros(len(points))
        self._target, self._limits, self._runs = target, limits, _run_balls(points)
        # The unit sight lines to each element that go furthest along each axis, either way.
        self._extremes = np.zeros((len(points), 6, 3), np.float32)

    def add(self, frames: Floats, enough_rad: float) -> Ints:
        """Gives the elements shown, but for those that had `enough_rad` of parallax already."""
        arrays = (self.points, self.normals, self._runs, self._extremes, self.rad)
        frames = np.ascontiguousarray(frames)
        return _record(self._target, self._limits, frames, enough_rad, *arrays)

    def sight_lines(self) -> Floats:
        return self._extremes.sum(axis=1)


@leaf
def covered_share(areas_m2: Floats, parallax_rad: Floats) -> float:
    covered_m2 = whole_m2 = 0.0
    for i in range(len(areas_m2)):
        covered_m2 += areas_m2[i] * (parallax_rad[i] >= tuning.MIN_PARALLAX_RAD)
        whole_m2 += areas_m2[i]
    return covered_m2 / max(whole_m2, 1e-9)


def _run_balls(points: Floats) -> Floats:
    starts = np.arange(0, len(points), _RUN)
    if len(starts) == 0:
        return np.empty((0, 4))
    low, high = np.minimum.reduceat(points, starts), np.maximum.reduceat(points, starts)
    return np.column_stack([(low + high) / 2, np.linalg.norm(high - low, axis=1) / 2])


@inline
def in_frustum(limits: Limits, local: Vector, scale: float) -> bool:
    """Whether a point in the camera's axes is in view, with the sides drawn in by `scale`."""
    within = (abs(local[1]) <= local[0] * limits.tan_across * scale) & (local[0] <= limits.range_m)
    return within & (abs(local[2]) <= local[0] * limits.tan_up * scale)


@inline
def _widened(extremes: Floats, unit: Vector) -> float:
    """Enter a sight line. Gives its widest angle to the earlier ones."""
    first, chord = norm(row(extremes, 0)) == 0.0, 0.0
    for end in range(6):
        old = unit if first else row(extremes, end)
        chord = max(chord, norm(minus(unit, old)))
        if first or (unit[end >> 1] > old[end >> 1]) == end & 1:
            extremes[end, 0], extremes[end, 1], extremes[end, 2] = unit
    return 2.0 * math.asin(min(chord / 2.0, 1.0))


@kernel
def _record(
    target: Voxels,
    limits: Limits,
    frames: Floats,
    enough_rad: float,
    points: Floats,
    normals: Floats,
    runs: Floats,
    extremes: Floats,
    parallax: Floats,
) -> Ints:
    reach_m = limits.range_m * norm((1.0, limits.tan_across, limits.tan_up))
    shown = np.zeros(len(points), np.bool_)
    for frame in range(len(frames)):
        eye = row(frames, frame)
        axes = camera_axes(frames[frame, PITCH], frames[frame, YAW], frames[frame, ROLL])
        for run in range(len(runs)):
            if norm(minus(row(runs, run), eye)) > reach_m + runs[run, _RADIUS]:
                continue
            for i in range(run * _RUN, min((run + 1) * _RUN, len(points))):
                if parallax[i] >= (tuning.MIN_PARALLAX_RAD if shown[i] else enough_rad):
                    continue
                line = minus(row(points, i), eye)
                if not in_frustum(limits, into(axes, line), 1.0):
                    continue
                length, facing = norm(line), dot(line, row(normals, i))
                if abs(facing) <= length * math.cos(tuning.MAX_INCIDENCE_RAD):
                    continue
                start = along(row(points, i), row(normals, i), -math.copysign(LIFT_M, facing))
                if trace(target, start, minus(eye, start), 1.0) < math.inf:
                    continue
                apart = _widened(extremes[i], scaled(line, 1.0 / length))
                parallax[i], shown[i] = max(parallax[i], apart), True
    return np.flatnonzero(shown)
