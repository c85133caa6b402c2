"""The model as the lidar has amended it. All here is in the model's own frame."""

import numpy as np

from fcvd.arrays import Floats, Ints
from fcvd.geometry.voxels import voxels_of
from fcvd.target.growing.parts import hanging_on_walls, under_the_roof
from fcvd.target.growing.presumed import PresumedWalls
from fcvd.target.growing.survey import Survey, distances_m, parts_of
from fcvd.target.move import Move
from fcvd.target.patches import CELL_M, LASTING_SWEEPS, Flats, Patches
from fcvd.target.skin import surface_over
from fcvd.target.surface import SPACING_M, Surface

_AROUND_M = 4.0
_SETTLED_SWEEPS = 50  # until registration has settled, a porch may pass for a balcony
_PAUSE_SWEEPS = 30
_PATCHES_PER_SWEEP = 1000  # judging them takes time, so more of them are judged less often
_OFF_TARGET_M = 0.3  # nearer to the target, a return passes for it anyway
_LEAST_CHANGE_M2, _LEAST_CHANGE_SHARE = 1.5, 0.003
_REMOVAL_WEIGHT = 0.25  # a wall too many spoils no frame, as one that passes for an obstacle does


class Growth:
    def __init__(self, target: Surface) -> None:
        self._model, self._presumed = parts_of(target)
        self._roof = target.roof if isinstance(target, Survey) else None
        self._walls, self._voxels = (
            PresumedWalls(self._presumed),
            voxels_of(self._model.points_enu_m),
        )
        self._box_m = target.box_m + np.array([[-_AROUND_M], [_AROUND_M]])
        if self._roof:
            self._box_m[0, 2] = -np.inf
        area_m2 = len(target.normals) * SPACING_M**2
        self._least_change_m2 = max(_LEAST_CHANGE_M2, _LEAST_CHANGE_SHARE * area_m2)
        self._standing = np.ones(len(self._presumed.normals), np.bool_)
        self._grown = target.rows(slice(0))
        self._grown_keys: Ints = np.empty(0, np.int64)
        self.forget()

    def forget(self) -> None:
        self._patches, self._judged_sweep = Patches(self._box_m), 0
        self._picked_keys: Ints = np.empty(0, np.int64)
        self._walls.forget()

    def add(self, points_m: Floats, eye_m: Floats) -> None:
        self._patches.add(points_m, eye_m)
        if len(self._standing):
            self._walls.add(points_m, eye_m)

    def revise(self) -> bool:
        """True if the surface has changed."""
        patches = self._patches
        if patches.sweeps - self._judged_sweep < max(
            len(patches) / _PATCHES_PER_SWEEP, _PAUSE_SWEEPS
        ):
            return False
        if not self._roof and patches.sweeps < _SETTLED_SWEEPS:
            return False
        self._judged_sweep, standing = patches.sweeps, self._walls.standing()
        grown = self._picked()
        known = self._voxels, voxels_of(self._presumed.points_enu_m.compress(standing, axis=0))
        off_m = np.minimum(*(distances_m(each, grown.centres_m, _OFF_TARGET_M) for each in known))
        kept_keys, grown = grown.keys(), grown.rows(off_m >= _OFF_TARGET_M)
        changed_m2 = np.count_nonzero(standing != self._standing) * SPACING_M**2 * _REMOVAL_WEIGHT
        changed_m2 += np.isin(grown.keys(), self._grown_keys, invert=True).sum() * CELL_M**2
        changed_m2 += np.isin(self._grown_keys, kept_keys, invert=True).sum() * CELL_M**2
        if changed_m2 < self._least_change_m2:
            return False
        self._standing, self._grown, self._grown_keys = standing, surface_over(grown), grown.keys()
        return True

    def moved(self, move: Move) -> Surface:
        """All that is target now. It is large, so it is written in place."""
        standing = np.flatnonzero(self._standing)

        def whole(model: Floats, presumed: Floats, grown: Floats) -> Floats:
            first, last = len(model), len(model) + len(standing)
            rows = np.empty((last + len(grown), 3))
            rows[:first], rows[last:] = model, grown
            presumed.take(standing, axis=0, out=rows[first:last], mode="clip")  # "raise" buffers
            return rows

        parts = self._model, self._presumed, self._grown
        points_m = whole(*(part.points_enu_m for part in parts))
        normals = whole(*(part.normals for part in parts))
        return Surface(move(points_m, points_m), move.turned(normals, normals))

    def _picked(self) -> Flats:
        patches, flat = self._patches.lasting(LASTING_SWEEPS)
        patches = patches.rows(slice(None))  # contiguous, so that each kernel is compiled once
        if self._roof:
            return patches.rows(under_the_roof(patches, flat, self._voxels, self._roof))
        # A scaffold's boards show before its poles do, so a part must be picked twice running.
        picked = patches.rows(hanging_on_walls(patches, flat, self._voxels))
        before, self._picked_keys = self._picked_keys, picked.keys()
        return picked.rows(np.isin(self._picked_keys, before))
