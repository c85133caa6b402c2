"""Compares the lidar's patches with a model that is moved by a trial shift."""

import math
from typing import NamedTuple

import numpy as np

from fcvd.arrays import Floats
from fcvd.geometry.voxels import Voxels, trace, voxels_of
from fcvd.jit import kernel, leaf
from fcvd.target.patches import Flats
from fcvd.target.reach import everywhere
from fcvd.target.sampling import Sampler
from fcvd.target.surface import Surface

SEARCH_M = 2.2
_SPACING_M = 0.2
_BIN_M = 0.2
_PARALLEL = 0.85  # the cosine between two normals that match
_ON_PLANE_M, _BESIDE_M = 0.1, 0.25
_GATES_M = (0.45, 0.45, 0.3, 0.2, 0.12)  # of each round of refinement
_LIFT_M, _GRAZE_M = 0.25, 0.25
_LOOK_PAST_M = 10.0
_FIXING_PATCHES, _FIXING_SHARE = 8.0, 0.01  # that must face along a direction to fix it


class Evidence(NamedTuple):
    agreeing: int  # patches that lie on the model
    through: int  # patches that the model would have hidden
    short: int  # patches before the model: obstacles, or a model that is too far back

    @property
    def score(self) -> int:
        return self.agreeing - 2 * self.through


class Matcher:
    def __init__(self, surface: Surface) -> None:
        from scipy.spatial import cKDTree

        points = surface.points_enu_m
        self.box_m = np.array([[axis.min(), axis.max()] for axis in points.T]).T
        thinner = Sampler(everywhere(self.box_m), 2 * len(points), _SPACING_M)
        thinner.add_points(points, surface.normals)
        thinned = thinner.surface()
        self._points, self._normals = thinned.points_enu_m, thinned.normals
        self._tree = cKDTree(self._points, balanced_tree=False)
        self._voxels = voxels_of(points)

    def near(self, flats: Flats) -> Flats:
        """Those that some shift could put on the model."""
        distances = self._tree.query(flats.centres_m, eps=0.3, distance_upper_bound=SEARCH_M + 0.8)[
            0
        ]
        return flats.rows(np.isfinite(distances))

    def proposals(self, flats: Flats, present_m: Floats, count: int) -> list[Floats]:
        """Shifts that bring many patches onto parallel surface, the best first."""
        half = round(SEARCH_M / _BIN_M)
        grid = _BIN_M * (np.indices((2 * half + 1,) * 3).reshape(3, -1).T - half)
        votes = _votes(self._points, self._normals, flats.centres_m, flats.normals, half).ravel()
        # Of equal shifts the smallest wins, so a flat wall proposes no slide along itself.
        votes = votes * (1 - 0.02 * np.linalg.norm(grid - present_m, axis=1))
        votes[np.linalg.norm(grid, axis=1) > SEARCH_M] = 0
        shifts: list[Floats] = []
        while len(shifts) < count and votes.max() > 0:
            shifts.append(grid[np.argmax(votes)])
            votes[((grid - shifts[-1]) ** 2).sum(axis=1) < 0.45**2] = 0
        return shifts

    def refined(self, flats: Flats, start_m: Floats, present_m: Floats) -> tuple[Floats, int]:
        """Point-to-plane ICP. Returns the shift, and how many directions the patches fix. Along
        the others the shift stays as at present."""
        shift, fixed = start_m, 0
        for gate_m in _GATES_M:
            normals, seen, off_m = self._pairs(flats, shift, gate_m)
            # The two normals' noise is independent, so in their product it fixes nothing.
            product = normals.T @ seen
            facing, axes = np.linalg.eigh((product + product.T) / 2)
            axes = axes[:, facing >= max(_FIXING_PATCHES, _FIXING_SHARE * len(seen))]
            fixed = axes.shape[1]
            shift = (
                present_m + axes @ (axes.T @ (shift - present_m))
                if gate_m == _GATES_M[-1]
                else shift
            )
            if fixed:
                shift = shift + axes @ np.linalg.lstsq(normals @ axes, off_m, rcond=None)[0]
        return shift, fixed

    def evidence(self, flats: Flats, shift_m: Floats) -> Evidence:
        ends = flats.centres_m + _LIFT_M * flats.normals - shift_m
        hits = _hits(self._voxels, flats.eyes_m - shift_m, ends)
        in_sight = flats.rows(hits > 1)
        agreeing = len(self._pairs(in_sight, shift_m, _ON_PLANE_M)[0])
        before = np.count_nonzero((hits > 1) & np.isfinite(hits))
        return Evidence(agreeing, int(np.count_nonzero(hits <= 1)), max(int(before) - agreeing, 0))

    def _pairs(self, flats: Flats, shift_m: Floats, gate_m: float) -> tuple[Floats, Floats, Floats]:
        """For each patch on the model: the model's normal, its own, and how far off it lies."""
        centres = flats.centres_m - shift_m
        _, ids = self._tree.query(centres, 3, distance_upper_bound=math.hypot(gate_m, _BESIDE_M))
        found = ids < len(self._points)
        ids[~found] = 0
        cosines = np.einsum("nkd,nd->nk", self._normals[ids], flats.normals) * found
        first = np.arange(len(ids)), np.argmax(abs(cosines) >= _PARALLEL, axis=1)
        ids, cosines = ids[first], cosines[first]
        normals = self._normals[ids] * np.sign(cosines)[:, None]
        off_m = ((centres - self._points[ids]) * normals).sum(axis=1)
        kept = (abs(cosines) >= _PARALLEL) & (abs(off_m) <= gate_m)
        return normals[kept], flats.normals[kept], off_m[kept]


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
def _votes(points: Floats, normals: Floats, centres: Floats, seen: Floats, half: int) -> Floats:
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
            if abs(cosine) >= _PARALLEL:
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
