"""Learns the target from the lidar, where there is no model.

The target is every flat, lasting patch that a rule picks: those inside a region, or those that
stand back from the path by the stand-off. Rough patches that adjoin them belong to it too. All else
is an obstacle.
"""

import math
from typing import Protocol

import numpy as np

from fcvd.arrays import Bools, Floats
from fcvd.jit import kernel
from fcvd.mission.path import NominalPath
from fcvd.target.footings import Footings
from fcvd.target.patches import CELL_M, PHASE, Flats, Patches
from fcvd.target.skin import skin
from fcvd.target.surface import SPACING_M, Surface
from fcvd.target.tracker import Revision

_LASTING_SWEEPS = 10  # someone who walks past has left a cell by then
_EVERY_SWEEPS = 5
# A revision costs the planner time in line with the target, so a large one is revised less often.
_PATCHES_PER_SWEEP = 300
_NEW_PATCHES, _NEW_SHARE = 30, 0.03
_NOTHING_AFTER_SWEEPS = 100
_MAX_PATCHES = 300_000
_STAND_OFF_SLACK_M = 0.5
_LEVEL, _GROUND_M = 0.9, 0.5  # a patch this level, and this near the take-off's height, is ground
_PATH_STEP_M = 0.25
_SLACK_M = 0.02
_LEAST_M = 0.02  # of spread, so that a narrow ledge gets a row of points
_SIGMAS = 2.6  # a filled square reaches 2.45 standard deviations at its corners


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
        along = np.append(0.0, np.cumsum(np.linalg.norm(np.diff(places, axis=0), axis=1)))
        at = np.linspace(0, along[-1], min(int(along[-1] / _PATH_STEP_M) + 2, 1_000_000))
        self._path = cKDTree(np.column_stack([np.interp(at, along, axis) for axis in places.T]))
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

    def forget(self) -> None:
        self._patches = Patches(self._rule.box_m)
        box_m, ground_m = self._rule.box_m, self._rule.ground_m
        self._footings = Footings(
            box_m, max(box_m[0, 2], -math.inf if ground_m is None else ground_m)
        )
        self._sweep = 0
        self._cells: Floats = np.empty(0)

    def add(self, points_enu_m: Floats, eye_enu_m: Floats) -> Revision | None:
        patches = self._patches
        patches.add(points_enu_m, eye_enu_m)
        self._footings.add(points_enu_m, eye_enu_m)
        waited = patches.sweeps - self._sweep
        if patches.sweeps % _EVERY_SWEEPS or waited < len(self._cells) / _PATCHES_PER_SWEEP:
            return None
        lasting, flat = patches.lasting(_LASTING_SWEEPS)
        picked = np.flatnonzero(self._rule.picks(lasting))[:_MAX_PATCHES]
        flats = self._footings.under(skin(lasting.rows(picked), flat[picked]))
        flats = flats.rows(np.flatnonzero(self._rule.picks(flats))[:_MAX_PATCHES])
        count = len(flats.centres_m)
        cells = np.round(flats.corners_m / CELL_M + PHASE) @ (2.0**34, 2.0**17, 1.0)
        changed = len(np.setxor1d(cells, self._cells))
        if changed < max(_NEW_PATCHES, _NEW_SHARE * count):
            if patches.sweeps == _NOTHING_AFTER_SWEEPS and not self._found:
                return Revision(
                    code="no_target_yet", text="No target seen yet, avoiding collisions"
                )
            return None
        self._cells, self._sweep = cells, patches.sweeps
        rows = _spread(flats.centres_m, flats.normals, flats.spreads_m2, flats.corners_m)
        surface = Surface(rows[:, :3].copy(), rows[:, 3:].copy())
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


@kernel
def _spread(centres: Floats, normals: Floats, spreads: Floats, corners: Floats) -> Floats:
    """Points over each patch, as far as its returns reached: rows of position and normal."""
    side = round(CELL_M / SPACING_M)
    rows, count = np.empty((len(centres) * side * side, 6)), 0
    for n in range(len(centres)):
        w = int(np.argmax(np.abs(normals[n])))
        u, v = (w + 1) % 3, (w + 2) % 3
        uu, vv = spreads[n, u] + _LEAST_M**2, spreads[n, v] + _LEAST_M**2
        uv = spreads[n, 2 + u + v]
        for i in range(side):
            for j in range(side):
                du = corners[n, u] + (i + 0.5) * SPACING_M - centres[n, u]
                dv = corners[n, v] + (j + 0.5) * SPACING_M - centres[n, v]
                if du * du * vv - 2 * du * dv * uv + dv * dv * uu > _SIGMAS**2 * (
                    uu * vv - uv * uv
                ):
                    continue
                rise = -(du * normals[n, u] + dv * normals[n, v]) / normals[n, w]
                if (
                    math.fabs(centres[n, w] + rise - corners[n, w] - CELL_M / 2)
                    > CELL_M / 2 + _SLACK_M
                ):
                    continue
                rows[count, u], rows[count, v] = centres[n, u] + du, centres[n, v] + dv
                rows[count, w] = centres[n, w] + rise
                for axis in range(3):
                    rows[count, 3 + axis] = normals[n, axis]
                count += 1
    return rows[:count]
