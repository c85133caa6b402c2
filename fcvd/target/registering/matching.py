"""Compares the lidar's patches with a model that is moved by a trial turn and shift."""

import math
from typing import NamedTuple

import numpy as np

from fcvd.arrays import Bools, Floats
from fcvd.geometry.camera import along, row, scaled
from fcvd.geometry.voxels import Voxels, trace, voxels_of
from fcvd.jit import kernel, leaf
from fcvd.target.growing.survey import EAVES_M, distances_m, parts_of
from fcvd.target.move import Move
from fcvd.target.patches import Flats
from fcvd.target.reach import everywhere
from fcvd.target.sampling import Sampler
from fcvd.target.surface import Surface

_SPACING_M = 0.2
_BIN_M = 0.2
_PARALLEL = 0.85  # the cosine between two normals that match
_ON_PLANE_M, _BESIDE_M = 0.1, 0.25
_GATES_M, _FOLLOWING_GATES_M = (0.45, 0.45, 0.3, 0.2, 0.12), (0.35, 0.15)  # of each round of a fit
_FITTED, _FOLLOWED = 1000, 400  # patches
_LEVER_M = 5.0  # makes a turn comparable with a shift
_SCALE = np.array([_LEVER_M, 1.0, 1.0, 1.0])
_LEVEL = 0.9  # of a normal, upwards
_BEFORE_PRESUMED_M = 0.3
_OWN_VOXEL_M, _THICKEST_M = 0.13, 0.7
_BASE_M = 2.0  # above the lowest point
_LIFT_M, _GRAZE_M = 0.25, 0.25
_LOOK_PAST_M = 10.0
_FIXING_PATCHES, _FIXING_SHARE = 8.0, 0.01  # that must face along a direction to fix it


class MatchEvidence(NamedTuple):
    agreeing: int  # patches that lie on the model
    through: int  # patches that the model would have hidden
    short: int  # patches before the model: obstacles, or a model that is too far back

    @property
    def score(self) -> int:
        return self.agreeing - 2 * self.through

    @property
    def fits(self) -> bool:
        """Obstacles may hide much of the model, but little may be seen through it."""
        return self.agreeing >= max(6 * self.through, self.short / 4)


class Fit(NamedTuple):
    """A move about the lidar that takes the model onto patches."""

    turn_rad: float = 0.0
    shift_m: Floats = np.zeros(3)
    # The mixtures of turn and shift that the patches fix, a row for each, which gives metres.
    fixed: Floats = np.empty((0, 4))
    paired: int = 0  # patches
    upright: int = 0  # of those
    middle_m: Floats = np.zeros(3)  # of those paired

    @property
    def size_m(self) -> float:
        return math.hypot(self.turn_rad * _LEVER_M, *self.shift_m)

    @property
    def is_firm(self) -> bool:
        return len(self.fixed) == 4

    def where_fixed(self) -> "Fit":
        """With no move along the directions that the patches leave open."""
        moves = (self.fixed / _SCALE).T @ self.fixed @ np.append(self.turn_rad, self.shift_m)
        return self._replace(turn_rad=moves[0] / _LEVER_M, shift_m=moves[1:])

    def about(self, eye_m: Floats) -> Move:
        return Move.about(eye_m, self.turn_rad, self.shift_m)


class Matcher:
    """It takes patches in the model's own frame."""

    def __init__(self, target: Surface) -> None:
        from scipy.spatial import cKDTree

        self.box_m = target.box_m
        self._voxels, self._presumed = (voxels_of(part.points_enu_m) for part in parts_of(target))
        thinner = Sampler(everywhere(self.box_m), 2 * len(target.normals), _SPACING_M)
        thinner.add_points(target.points_enu_m, target.normals)
        thinned = thinner.surface()
        thinned = thinned.rows(~_is_base(self._voxels, thinned, self.box_m[0, 2]))
        self._points, self._normals = thinned.points_enu_m, thinned.normals
        self._outwards = _outwards(self._voxels, self._points, self._normals)
        self._tree = cKDTree(self._points, balanced_tree=False)

    def distances_m(self, places_m: Floats) -> Floats:
        return self._tree.query(places_m)[0]

    def near(self, flats: Flats, reach_m: float) -> Flats:
        """Those that a shift within reach could put on the model."""
        found_m = self._tree.query(flats.centres_m, eps=0.3, distance_upper_bound=reach_m + 0.8)[0]
        return flats.rows(np.isfinite(found_m))

    def upright_strays(self, flats: Flats) -> Flats:
        return flats.rows(~self._pairs(flats, _ON_PLANE_M)[0] & (abs(flats.normals[:, 2]) < _LEVEL))

    def proposals(self, flats: Flats, reach_m: float, count: int) -> list[Floats]:
        """Shifts that bring many patches onto parallel surface, the best first."""
        half = round(reach_m / _BIN_M)
        grid = _BIN_M * (np.indices((2 * half + 1,) * 3).reshape(3, -1).T - half)
        model = self._points, self._normals, self._outwards
        votes = _votes(*model, flats.centres_m, flats.normals, half).ravel()
        # Of equal shifts the smallest wins, so a flat wall proposes no slide along itself.
        sizes_m = np.linalg.norm(grid, axis=1)
        votes = votes * (1 - 0.02 * sizes_m) * (sizes_m <= reach_m)
        shifts: list[Floats] = []
        while len(shifts) < count and votes.max() > 0:
            shifts.append(grid[np.argmax(votes)])
            votes[((grid - shifts[-1]) ** 2).sum(axis=1) < 0.45**2] = 0
        return shifts

    def followed(self, flats: Flats, eye_m: Floats) -> Fit:
        """The fit of patches that lie all but on the model."""
        reach_m = math.hypot(_FOLLOWING_GATES_M[0], _BESIDE_M)
        off_m = [distances_m(v, flats.centres_m, reach_m) for v in (self._voxels, self._presumed)]
        near = flats.rows(np.minimum(*off_m) < reach_m).some(_FOLLOWED)
        return self.fitted(near, eye_m, gates_m=_FOLLOWING_GATES_M)

    def fitted(
        self,
        flats: Flats,
        eye_m: Floats,
        start_m: Floats | None = None,
        gates_m: tuple[float, ...] = _GATES_M,
    ) -> Fit:
        """Point-to-plane ICP. Along a direction that nothing fixes, it stays at the start."""
        flats = flats.some(_FITTED)
        moves_m = np.append(0.0, np.zeros(3) if start_m is None else start_m)
        for gate_m in gates_m:
            moved = flats.moved(Move.about(eye_m, moves_m[0] / _LEVER_M, moves_m[1:]).back)
            kept, normals, off_m = self._pairs(moved, gate_m)
            levers = (moved.centres_m[kept] - eye_m) / _LEVER_M
            slopes, seen = (_slopes(levers, each) for each in (normals, moved.normals[kept]))
            # The two normals' noise is independent, so in their product it fixes nothing.
            product = slopes.T @ seen
            facing, axes = np.linalg.eigh((product + product.T) / 2)
            axes = axes[:, facing >= max(_FIXING_PATCHES, _FIXING_SHARE * len(seen))]
            if axes.size:
                moves_m = moves_m + axes @ np.linalg.lstsq(slopes @ axes, off_m, rcond=None)[0]
        upright = int(np.count_nonzero(abs(normals[:, 2]) < _LEVEL))
        middle_m = eye_m + _LEVER_M * levers.sum(axis=0) / max(len(seen), 1)
        return Fit(
            moves_m[0] / _LEVER_M, moves_m[1:], axes.T * _SCALE, len(seen), upright, middle_m
        )

    def evidence(self, flats: Flats) -> MatchEvidence:
        hits = _hits(self._voxels, flats.eyes_m, flats.centres_m + _LIFT_M * flats.normals)
        in_sight, hits_after = flats.rows(hits > 1), hits[hits > 1]
        agreeing = self._pairs(in_sight, _ON_PLANE_M)[0]
        agreeing |= _under_eaves(self._presumed, in_sight.centres_m, in_sight.normals)
        counts = agreeing, hits <= 1, np.isfinite(hits_after) & ~agreeing
        return MatchEvidence(*(int(np.count_nonzero(each)) for each in counts))

    def _pairs(self, flats: Flats, gate_m: float) -> tuple[Bools, Floats, Floats]:
        """Which patches lie on the model; and for those, its normal and how far off they lie."""
        centres = flats.centres_m
        _, ids = self._tree.query(centres, 3, distance_upper_bound=math.hypot(gate_m, _BESIDE_M))
        found = ids < len(self._points)
        ids[~found] = 0
        cosines = np.einsum("nkd,nd->nk", self._normals[ids], flats.normals) * found
        cosines *= cosines * self._outwards[ids] >= 0
        first = np.arange(len(ids)), np.argmax(abs(cosines) >= _PARALLEL, axis=1)
        ids, cosines = ids[first], cosines[first]
        normals = self._normals[ids] * np.sign(cosines)[:, None]
        off_m = ((centres - self._points[ids]) * normals).sum(axis=1)
        kept = (abs(cosines) >= _PARALLEL) & (abs(off_m) <= gate_m)
        return kept, normals[kept], off_m[kept]


def _is_base(model: Voxels, surface: Surface, lowest_m: float) -> Bools:
    """The faces that walls stand on, which the ground beside them would be taken for."""
    points_m, up = surface.points_enu_m, np.array([0.0, 0.0, 1.0])
    base = (abs(surface.normals[:, 2]) > _LEVEL) & (points_m[:, 2] < lowest_m + _BASE_M)
    under_wall = distances_m(model, points_m[base] + _THICKEST_M * up, 0.5) < 0.5
    base[base] = under_wall & (distances_m(model, points_m[base] - _THICKEST_M * up, 0.5) >= 0.5)
    return base


@kernel
def _outwards(model: Voxels, points: Floats, normals: Floats) -> Floats:
    """The sign that turns each normal away from the other face of a ledge or a wall, or else 0.
    Without it, the top of a ledge would fit its underside."""
    signs = np.zeros(len(points))
    for n in range(len(points)):
        for sign in (-1.0, 1.0):
            way = scaled(row(normals, n), sign)
            start = along(row(points, n), way, _OWN_VOXEL_M)
            signs[n] += sign * (trace(model, start, way, _THICKEST_M - _OWN_VOXEL_M) == math.inf)
    return signs


def _slopes(levers: Floats, normals: Floats) -> Floats:
    """How far a turn, and a shift along each axis, move the surface along its normal."""
    return np.column_stack([levers[:, 0] * normals[:, 1] - levers[:, 1] * normals[:, 0], normals])


@kernel
def _under_eaves(presumed: Voxels, centres: Floats, normals: Floats) -> Bools:
    """Which patches stand where the true wall may, on a presumed one or a little behind it."""
    under = np.empty(len(centres), np.bool_)
    for n in range(len(centres)):
        out = row(normals, n)
        start = along(row(centres, n), out, -_BEFORE_PRESUMED_M)
        under[n] = trace(presumed, start, out, _BEFORE_PRESUMED_M + EAVES_M) < math.inf
    return under


@leaf
def _cast(votes: Floats, last: Floats, voter: int, x: float, y: float, z: float) -> None:
    """One vote for each bin next to a place, unless this voter has given it one."""
    size = votes.shape[0]
    for i in range(max(math.floor(x), 0), min(math.floor(x) + 2, size)):
        for j in range(max(math.floor(y), 0), min(math.floor(y) + 2, size)):
            for k in range(max(math.floor(z), 0), min(math.floor(z) + 2, size)):
                if last[i, j, k] != voter:
                    last[i, j, k] = voter
                    votes[i, j, k] += 1


@kernel
def _votes(
    points: Floats, normals: Floats, outwards: Floats, centres: Floats, seen: Floats, half: int
) -> Floats:
    size = 2 * half + 1
    votes, last = np.zeros((size, size, size)), np.full((size, size, size), -1.0)
    for n in range(len(centres)):
        for m in range(len(points)):
            x = (centres[n, 0] - points[m, 0]) / _BIN_M
            y = (centres[n, 1] - points[m, 1]) / _BIN_M
            z = (centres[n, 2] - points[m, 2]) / _BIN_M
            if x * x + y * y + z * z > (half + 1) ** 2:
                continue
            cosine = (
                normals[m, 0] * seen[n, 0] + normals[m, 1] * seen[n, 1] + normals[m, 2] * seen[n, 2]
            )
            if abs(cosine) >= _PARALLEL and cosine * outwards[m] >= 0:
                _cast(votes, last, n, x + half, y + half, z + half)
    return votes


@kernel
def _hits(voxels: Voxels, eyes: Floats, ends: Floats) -> Floats:
    """Where each ray meets the model, as a multiple of the way to its end. A ray that only grazes
    the model's outline on its way gets NaN, since it proves nothing."""
    hits = np.empty(len(eyes))
    for n in range(len(eyes)):
        x, y, z = eyes[n, 0], eyes[n, 1], eyes[n, 2]
        east, north, up = ends[n, 0] - x, ends[n, 1] - y, ends[n, 2] - z
        level = math.hypot(east, north) + 1e-6
        length = math.hypot(level, up)
        hits[n] = trace(voxels, (x, y, z), (east, north, up), 1 + _LOOK_PAST_M / length)
        for side, rise in ((1, 0), (-1, 0), (0, 1), (0, -1)):
            if hits[n] <= 1:
                across, tilt = side * _GRAZE_M / level, rise * _GRAZE_M / length
                start = (
                    x - across * north - tilt * up * east / level,
                    y + across * east - tilt * up * north / level,
                    z + tilt * level,
                )
                if trace(voxels, start, (east, north, up), 1.0) > 1:
                    hits[n] = math.nan
    return hits
