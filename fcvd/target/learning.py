"""Learns the target from the lidar, where there is no model.

The target is every flat, lasting patch that a rule picks: those inside a region, or those that
stand back from the path by the stand-off. Rough patches that adjoin them belong to it too. All else
is an obstacle.
"""

import math
from typing import Protocol

import numpy as np

from fcvd.arrays import Bools, Floats, Ints
from fcvd.mission.path import NominalPath
from fcvd.target.footings import Footings
from fcvd.target.patches import CELL_M, LASTING_SWEEPS, Flats, Patches
from fcvd.target.registering.misfit import Unregistered
from fcvd.target.skin import skin, surface_over
from fcvd.target.surface import Surface
from fcvd.target.tracker import Revision

_EVERY_SWEEPS = 5
# A revision costs the planner time in line with the target, so a large one is revised less often.
_PATCHES_PER_SWEEP = 300
_NEW_PATCHES, _NEW_SHARE = 30, 0.03
_NOTHING_AFTER_SWEEPS = 100
_MAX_PATCHES = 300_000
_STAND_OFF_SLACK_M = 0.5
_LEVEL, _GROUND_M = 0.9, 0.5  # a patch this level, and this near the take-off's height, is ground
_PATH_STEP_M = 0.25


class Rule(Protocol):
    box_m: Floats  # (2, 3): nothing outside it is picked
    ground_m: float | None

    def picks(self, flats: Flats) -> Bools: ...


class Region:
    def __init__(
        self, corners_m: Floats, heights_m: tuple[float, float], ground_m: float | None
    ) -> None:
        """`corners_m` are east and north. With `ground_m`, ground at that height is left out."""
        self._corners_m, self.ground_m = corners_m, ground_m
        self.box_m = np.column_stack([[corners_m.min(axis=0), corners_m.max(axis=0)], heights_m])

    def picks(self, flats: Flats) -> Bools:
        east, north, _ = flats.centres_m.T
        inside = np.zeros(len(east), np.bool_)
        for (x0, y0), (x1, y1) in zip(self._corners_m, np.roll(self._corners_m, 1, 0), strict=True):
            if y0 != y1:
                crossing = x0 + (north - y0) * (x1 - x0) / (y1 - y0)
                inside ^= ((y0 > north) != (y1 > north)) & (east < crossing)
        return inside & ~_is_ground(flats, self.ground_m)


class StandOff:
    def __init__(
        self, path: NominalPath, stand_off_m: float, reach_m: float, ground_m: float | None
    ) -> None:
        from scipy.spatial import cKDTree

        places = path.poses[:, :3]
        self._path = cKDTree(path.places_m(_PATH_STEP_M, 1_000_000))
        self._least_m = max(stand_off_m - _STAND_OFF_SLACK_M, stand_off_m / 2)
        self._reach_m, self.ground_m = reach_m, ground_m
        self.box_m = np.array([places.min(axis=0) - reach_m, places.max(axis=0) + reach_m])

    def picks(self, flats: Flats) -> Bools:
        distances_m = self._path.query(flats.centres_m, distance_upper_bound=self._reach_m)[0]
        back = (distances_m >= self._least_m) & np.isfinite(distances_m)
        return back & ~_is_ground(flats, self.ground_m)


class Learner:
    def __init__(self, rule: Rule) -> None:
        self._rule = rule
        self._found = False
        self.forget()

    @property
    def misfit_m(self) -> float:
        return self._gauge.misfit_m

    def forget(self) -> None:
        self._gauge = Unregistered(None)
        self._patches = Patches(self._rule.box_m)
        box_m, ground_m = self._rule.box_m, self._rule.ground_m
        self._footings = Footings(
            box_m, max(box_m[0, 2], -math.inf if ground_m is None else ground_m)
        )
        self._sweep = 0
        self._cells: Ints = np.empty(0, np.int64)

    def add(
        self, points_enu_m: Floats, eye_enu_m: Floats, trim_rad: float = 0.0
    ) -> Revision | None:
        self._gauge.add(points_enu_m, eye_enu_m)
        patches = self._patches
        patches.add(points_enu_m, eye_enu_m)
        self._footings.add(points_enu_m, eye_enu_m)
        waited = patches.sweeps - self._sweep
        if patches.sweeps % _EVERY_SWEEPS or waited < len(self._cells) / _PATCHES_PER_SWEEP:
            return None
        lasting, flat = patches.lasting(LASTING_SWEEPS)
        picked = np.flatnonzero(self._rule.picks(lasting))[:_MAX_PATCHES]
        flats = self._footings.under(skin(lasting.rows(picked), flat[picked]))
        flats = flats.rows(np.flatnonzero(self._rule.picks(flats))[:_MAX_PATCHES])
        count = len(flats.centres_m)
        cells = flats.keys()
        changed = len(np.setxor1d(cells, self._cells))
        if changed < max(_NEW_PATCHES, _NEW_SHARE * count):
            if patches.sweeps == _NOTHING_AFTER_SWEEPS and not self._found:
                return Revision(
                    code="no_target_yet", text="No target seen yet, avoiding collisions"
                )
            return None
        self._cells, self._sweep = cells, patches.sweeps
        self._gauge.retarget(Surface(flats.centres_m, flats.normals))
        surface = surface_over(flats)
        if self._found:
            return Revision(surface)
        self._found = True
        return Revision(surface, code="target_found", text="Target found, learning its shape")


def _is_ground(flats: Flats, ground_m: float | None) -> Bools:
    if ground_m is None:
        return np.zeros(len(flats.normals), np.bool_)
    off_m = abs(flats.centres_m[:, 2] - ground_m)
    # At the foot of a wall, a cell holds both wall and ground, and its patch leans.
    return off_m < np.where(flats.normals[:, 2] > _LEVEL, _GROUND_M, CELL_M / 2)
