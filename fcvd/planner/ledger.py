"""The surface that the nominal scan would show, and what clean frames have shown of it."""

import math

import numpy as np

from fcvd.arrays import Bools, Floats, Ints
from fcvd.geometry.camera import Vector, along, camera_axes, dot, into, minus, norm, row
from fcvd.geometry.voxels import VOXEL_M, Voxels, trace
from fcvd.jit import inline, kernel, leaf
from fcvd.planner.elements import elements_of
from fcvd.planner.messages import Coverage, Gap, Progress
from fcvd.planner.rules import MAX_INCIDENCE_RAD, MIN_PARALLAX_RAD, Rules
from fcvd.target.surface import Surface

LIFT_M = 0.18  # takes a ray's start out of its own surface's voxels
_ELEMENTS_PER_RANGE = 20
_STRETCH_FRAMES = 8
_RUN = 64  # elements that are culled together
_MIN_GAP_ELEMENTS = 2
# What the nominal scan only just covers is missed by a true flight whose frames fall elsewhere.
_INTENDED_RAD = MIN_PARALLAX_RAD + 0.005


class CleanFrames:
    """All clean frames so far, from which the ledger of any version of the target is filled.

    They pass from flight to flight as offsets from the first viewpoint, since the site's origin
    and the error of GNSS differ between flights, and the path moves with both.
    """

    def __init__(self, resume: Progress | None) -> None:
        self._earlier = resume.clean_frames if resume else np.empty((0, 6))
        self._own: list[Floats] = [np.empty((0, 6))]

    def add(self, frames: Floats) -> Floats:
        self._own.append(frames)
        return frames

    def in_site(self, first_viewpoint: Floats) -> Floats:
        self._own = [np.concatenate(self._own)]
        return np.concatenate([self._earlier + _offset(first_viewpoint), *self._own])

    def progress(self, place: float, first_viewpoint: Floats) -> Progress:
        return Progress(place, self.in_site(first_viewpoint) - _offset(first_viewpoint))


def _offset(viewpoint: Floats) -> Floats:
    return np.append(viewpoint[:3], np.zeros(3))


class Ledger:
    """An element is covered once it was seen from directions far enough apart to triangulate."""

    def __init__(
        self, surface: Surface, target: Voxels, nominal: Floats, places: Floats, rules: Rules
    ) -> None:
        """`nominal` holds frames at `places` along the nominal path: x, y, z, pitch, yaw, roll."""
        self._target, self._rules = target, rules
        self.spacing_m = max(rules.range_m / _ELEMENTS_PER_RANGE, 2 * VOXEL_M)
        self.points, self.normals, self.areas_m2 = elements_of(surface, self.spacing_m)
        self._start_over()
        # The nominal path in stretches: where each starts, its middle frame, and what it shows.
        starts = np.arange(0, len(nominal), _STRETCH_FRAMES)
        self.stretch_places = places[starts]
        self.stretch_frames = nominal[np.minimum(starts + _STRETCH_FRAMES // 2, len(nominal) - 1)]
        shown = [self._add(nominal[i : i + _STRETCH_FRAMES], math.inf) for i in starts]

        intended = self.parallax_rad >= _INTENDED_RAD
        rows = (np.cumsum(intended) - 1).astype(np.int32)
        self.stretches = [rows[ids[intended[ids]]] for ids in shown]
        sights = (self._bounds[:, :3] + self._bounds[:, 3:])[intended]
        self.points, self.areas_m2 = self.points[intended], self.areas_m2[intended]
        normals = self.normals[intended]
        self.normals = np.where(np.sum(normals * sights, axis=1)[:, None] > 0, -normals, normals)
        self.last_stretch = np.zeros(len(self.points), np.int64)
        for stretch, ids in enumerate(self.stretches):
            self.last_stretch[ids] = stretch
        self._start_over()

    def _start_over(self) -> None:
        # The least and greatest of each component of the unit sight lines to each element.
        self._bounds = np.tile([1.0, 1.0, 1.0, -1.0, -1.0, -1.0], (len(self.points), 1))
        self.parallax_rad = np.zeros(len(self.points))
        self._runs = _run_balls(self.points)

    @property
    def covered(self) -> Bools:
        return self.parallax_rad >= MIN_PARALLAX_RAD

    @property
    def share(self) -> float:
        return _covered_share(self.areas_m2, self.parallax_rad)

    def record(self, clean_frames: Floats) -> None:
        self._add(clean_frames, MIN_PARALLAX_RAD)

    def _add(self, frames: Floats, enough_rad: float) -> Ints:
        """Gives the elements shown, but for those that had `enough_rad` of parallax already."""
        arrays = (self.points, self.normals, self._runs, self._bounds, self.parallax_rad)
        return _record(self._target, self._rules, np.ascontiguousarray(frames), enough_rad, *arrays)

    def coverage(self) -> Coverage:
        covered = self.covered
        return Coverage(self.points, covered, self.share, self._gaps(np.flatnonzero(~covered)))

    def _gaps(self, missed: np.ndarray) -> tuple[Gap, ...]:
        from scipy.sparse import coo_array, csgraph
        from scipy.spatial import cKDTree

        # The normal counts as distance too, so a gap does not run round a corner.
        spots = np.hstack([self.points[missed], 1.2 * self.spacing_m * self.normals[missed]])
        pairs = cKDTree(spots).query_pairs(1.8 * self.spacing_m, output_type="ndarray")
        links = coo_array((np.ones(len(pairs)), tuple(pairs.T)), shape=(len(missed),) * 2)
        labels = csgraph.connected_components(links, directed=False)[1]
        gaps = []
        for group in np.split(missed[np.argsort(labels)], np.cumsum(np.bincount(labels))[:-1]):
            if len(group) >= _MIN_GAP_ELEMENTS:
                areas = self.areas_m2[group]
                normal = areas @ self.normals[group]
                centre = areas @ self.points[group] / areas.sum()
                gaps.append(Gap(centre, normal / (np.linalg.norm(normal) + 1e-9), areas.sum()))
        return tuple(sorted(gaps, key=lambda gap: -gap.area_m2))


@leaf
def _covered_share(areas_m2: Floats, parallax_rad: Floats) -> float:
    covered_m2 = whole_m2 = 0.0
    for i in range(len(areas_m2)):
        covered_m2 += areas_m2[i] * (parallax_rad[i] >= MIN_PARALLAX_RAD)
        whole_m2 += areas_m2[i]
    return covered_m2 / max(whole_m2, 1e-9)


def _run_balls(points: Floats) -> Floats:
    starts = np.arange(0, len(points), _RUN)
    if len(starts) == 0:
        return np.empty((0, 4))
    low, high = np.minimum.reduceat(points, starts), np.maximum.reduceat(points, starts)
    return np.column_stack([(low + high) / 2, np.linalg.norm(high - low, axis=1) / 2])


@inline
def in_frustum(rules: Rules, local: Vector, scale: float) -> bool:
    """Whether a point in the camera's axes is in view, with the sides drawn in by `scale`."""
    within = (abs(local[1]) <= local[0] * rules.tan_across * scale) & (local[0] <= rules.range_m)
    return within & (abs(local[2]) <= local[0] * rules.tan_up * scale)


@kernel
def _record(
    target: Voxels,
    rules: Rules,
    frames: Floats,
    enough_rad: float,
    points: Floats,
    normals: Floats,
    runs: Floats,
    bounds: Floats,
    parallax: Floats,
) -> Ints:
    reach_m = rules.range_m * norm((1.0, rules.tan_across, rules.tan_up))
    shown = np.zeros(len(points), np.bool_)
    for frame in range(len(frames)):
        eye = row(frames, frame)
        axes = camera_axes(frames[frame, 3], frames[frame, 4], frames[frame, 5])
        for run in range(len(runs)):
            if norm(minus(row(runs, run), eye)) > reach_m + runs[run, 3]:
                continue
            for i in range(run * _RUN, min((run + 1) * _RUN, len(points))):
                if parallax[i] >= (_INTENDED_RAD if shown[i] else enough_rad):
                    continue
                line = minus(row(points, i), eye)
                if not in_frustum(rules, into(axes, line), 1.0):
                    continue
                length, facing = norm(line), dot(line, row(normals, i))
                if abs(facing) <= length * math.cos(MAX_INCIDENCE_RAD):
                    continue
                start = along(row(points, i), row(normals, i), -math.copysign(LIFT_M, facing))
                if trace(target, start, minus(eye, start), 1.0) < math.inf:
                    continue
                square = 0.0
                for axis in range(3):
                    bounds[i, axis] = min(bounds[i, axis], line[axis] / length)
                    bounds[i, 3 + axis] = max(bounds[i, 3 + axis], line[axis] / length)
                    square += (bounds[i, 3 + axis] - bounds[i, axis]) ** 2
                parallax[i], shown[i] = math.sqrt(square), True
    return np.flatnonzero(shown)
