"""Presumes the walls that an aerial survey lacks, so that the scan is aimed at them and owes them.

A survey is a model with a top, no underside, and little under the edges of that top. Its walls are
taken to drop straight from those edges, until the lidar shows otherwise.
"""

import math
from dataclasses import dataclass

import numpy as np

from fcvd.arrays import Bools, Floats
from fcvd.geometry.voxels import Voxels, distance, trace, voxels_of
from fcvd.jit import kernel
from fcvd.mission.path import NominalPath
from fcvd.target.growing.roof import CELL_M, Roof
from fcvd.target.reach import Reach
from fcvd.target.sampling import Sampler
from fcvd.target.surface import SPACING_M, Surface

_LEAST_ROOF_M2 = 10.0
_MOST_LAYERS = 1.4  # of level surface over a spot, on average: a slab has two
_STEP_M = 0.9  # a smaller drop from one cell to the next is a slope
_BEARINGS = 16
_PROBE_M, _SMOOTH_M = 0.6, 0.65
_OUTSET_M = 0.1  # a survey's last return lies inside the true edge
_WIDTH_M = 1.6 * CELL_M  # of a strip of wall, so that those along a diagonal meet
EAVES_M = 1.2  # the furthest that a wall stands back from its roof's edge
_WALLED = 0.85  # of a strip
_MISSING, _MISSING_FROM_UNDER = 0.15, 0.75  # of all strips: a tunnel's mouths lack no walls
_MODELLED_M = 0.15
_STRAYS_PERCENT = 0.2


@dataclass(frozen=True)
class Survey(Surface):
    """The model's own points, and then the presumed ones."""

    roof: Roof
    modelled: int


def parts_of(target: Surface) -> tuple[Surface, Surface]:
    """What the model has, and what is presumed."""
    count = target.modelled if isinstance(target, Survey) else len(target.normals)
    return target.rows(slice(count)), target.rows(slice(count, None))


def with_walls(
    model: Surface, home_m: Floats, path: NominalPath, reach: Reach, max_points: int
) -> Surface:
    """A `Survey` if the model is one. It has no walls if the vehicle is to go under its roof."""
    if len(model.normals) == 0:
        return model
    floor_m = min(home_m[2], float(np.percentile(model.points_enu_m[:, 2], _STRAYS_PERCENT)))
    roof = Roof(model)
    if not _is_one_sheet(roof, model.points_enu_m[roof.level, 2], floor_m):
        return model
    tops_m, outwards, bottoms_m = _edges(roof, model.points_enu_m[roof.on_top], floor_m)
    voxels = voxels_of(model.points_enu_m)
    missing = _missing(voxels, tops_m, outwards, bottoms_m, -CELL_M)
    visited_m = np.vstack([home_m, path.places_m(CELL_M, 100_000)])
    goes_under = (roof.heights_m(visited_m) > visited_m[:, 2] + _STEP_M).any()
    if missing.sum() <= (_MISSING_FROM_UNDER if goes_under else _MISSING) * len(missing):
        return model
    sampler = Sampler(reach, max_points)
    if not goes_under:
        kept = _missing(voxels, tops_m, outwards, bottoms_m, CELL_M)  # fills a wall's holes too
        sampler.add_triangles(_strips(tops_m[kept], outwards[kept], bottoms_m[kept]))
    walls = sampler.surface()
    walls = walls.rows(distances_m(voxels, walls.points_enu_m, _MODELLED_M) >= _MODELLED_M)
    points_m = np.concatenate([model.points_enu_m, walls.points_enu_m])
    return Survey(
        points_m, np.concatenate([model.normals, walls.normals]), roof, len(model.normals)
    )


def _is_one_sheet(roof: Roof, level_heights_m: Floats, floor_m: float) -> bool:
    area_m2 = np.count_nonzero(roof.centres_m[:, 2] > floor_m + _STEP_M) * CELL_M**2
    points = np.count_nonzero(level_heights_m > floor_m + _STEP_M)
    return bool(area_m2 >= _LEAST_ROOF_M2 and points * SPACING_M**2 < _MOST_LAYERS * area_m2)


def _edges(roof: Roof, top_m: Floats, floor_m: float) -> tuple[Floats, Floats, Floats]:
    """Places along the roof's edges and steps, the level way out at each, and the height below."""
    from scipy.spatial import cKDTree

    angles = np.linspace(0, math.tau, _BEARINGS, endpoint=False)
    ways = np.column_stack([np.cos(angles), np.sin(angles), 0 * angles])

    def drops(centres_m: Floats, steps_m: Floats) -> Bools:
        beside_m = roof.heights_m((centres_m[:, None] + steps_m).reshape(-1, 3))
        least_m = _STEP_M * np.linalg.norm(steps_m, axis=1) / CELL_M
        return beside_m.reshape(len(centres_m), len(steps_m)) < centres_m[:, 2:] - least_m

    centres_m = roof.centres_m[drops(roof.centres_m, CELL_M * ways[:: _BEARINGS // 4]).any(axis=1)]
    outwards = (1.0 * drops(centres_m, CELL_M * ways) + drops(centres_m, _PROBE_M * ways)) @ ways
    sizes = np.linalg.norm(outwards, axis=1)
    centres_m, outwards = centres_m[sizes > 2], outwards[sizes > 2] / sizes[sizes > 2, None]
    probes_m = centres_m + _PROBE_M * outwards
    edges_m = top_m[cKDTree(top_m, balanced_tree=False).query(probes_m)[1]]
    bottoms_m = np.maximum(roof.heights_m(probes_m), floor_m)

    # The outline is ragged, so each place takes its neighbours' mean line.
    pairs = cKDTree(centres_m).query_pairs(_SMOOTH_M, output_type="ndarray")
    pairs = pairs[(outwards[pairs[:, 0]] * outwards[pairs[:, 1]]).sum(axis=1) > 0.7]
    sums = np.column_stack([edges_m, outwards, np.ones(len(edges_m))])
    np.add.at(sums, pairs.ravel(), sums[pairs[:, ::-1].ravel()])
    outwards = sums[:, 3:6] / np.linalg.norm(sums[:, 3:6], axis=1, keepdims=True)
    out_m = ((sums[:, :3] / sums[:, 6:] - centres_m) * outwards).sum(axis=1) + _OUTSET_M
    tops_m = centres_m + out_m[:, None] * outwards
    tall = tops_m[:, 2] > bottoms_m + _STEP_M
    return tops_m[tall], outwards[tall], bottoms_m[tall]


def _strips(tops_m: Floats, outwards: Floats, bottoms_m: Floats) -> Floats:
    """Two triangles for each."""
    across_m = np.cross(outwards, (0.0, 0.0, _WIDTH_M / 2))
    feet_m = np.column_stack([tops_m[:, :2], bottoms_m])
    a, b, c, d = tops_m - across_m, tops_m + across_m, feet_m + across_m, feet_m - across_m
    return np.concatenate([np.stack([a, b, c], axis=1), np.stack([a, c, d], axis=1)])


@kernel
def _missing(
    model: Voxels, tops: Floats, outwards: Floats, bottoms: Floats, back_m: float
) -> Bools:
    """The strips with no wall in the model, from `back_m` behind the edge to under the eaves."""
    missing = np.empty(len(tops), np.bool_)
    for n in range(len(tops)):
        east, north = outwards[n, 0], outwards[n, 1]
        levels, walled = int((tops[n, 2] - bottoms[n]) / CELL_M), 0
        for level in range(levels):
            z = bottoms[n] + (level + 0.5) * CELL_M
            start = tops[n, 0] - back_m * east, tops[n, 1] - back_m * north, z
            walled += trace(model, start, (-east, -north, 0.0), EAVES_M - back_m) < math.inf
        missing[n] = walled < _WALLED * levels
    return missing


@kernel
def distances_m(voxels: Voxels, points: Floats, reach_m: float) -> Floats:
    """Of each point from the voxels, or `reach_m` if that is less."""
    found_m = np.empty(len(points))
    for n in range(len(points)):
        found_m[n] = distance(voxels, points[n, 0], points[n, 1], points[n, 2], reach_m)
    return found_m
