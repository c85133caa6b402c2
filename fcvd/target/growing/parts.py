"""Picks the patches that belong to the structure, of those that its model lacks."""

from typing import NamedTuple

import numpy as np

from fcvd.arrays import Bools, Floats, Ints
from fcvd.geometry.blocks import EMPTY, Blocks, claim, empty_blocks, find
from fcvd.geometry.camera import dot, row
from fcvd.geometry.voxels import Voxels, distance
from fcvd.jit import inline, kernel, leaf
from fcvd.target.growing.roof import Roof
from fcvd.target.growing.survey import distances_m
from fcvd.target.patches import Flats

_ON_MODEL_M = 0.2
_UNDER_EAVES_M = 0.9  # they hide the top of a wall
_LEVEL, _UPRIGHT = 0.7, 0.3  # of a normal, upwards
_FLOOR_BELOW_M, _SOFFIT_BELOW_M = 1.0, 3.0  # the roof
_ALIKE, _ALIKE_NEIGHBOURS = 0.97, 2  # the cosine between two normals
_TOUCHING_M = 0.55
_LEAST_OUT_M, _MOST_OUT_M = 0.6, 2.5  # an error in heading leaves a copy of a wall, but nearer
_LEAST_FLATS, _LEAST_FLAT_SHARE = 10, 0.3
# Where the edge of the lidar's view cuts a scaffold off, it cuts the wall behind it off lower.
_WALL_BELOW_CELLS = (4, 5)
_UNSEEN, _QUEUED, _OBSTACLE, _PART = range(4)


class _Grid(NamedTuple):
    """Patches, by their cells."""

    blocks: Blocks
    cells: Ints
    normals: Floats
    flat: Bools


def under_the_roof(patches: Flats, flat: Bools, model: Voxels, roof: Roof) -> Bools:
    """Of a survey: sheets within its outline that reach it, as walls, piers and soffits do, and
    their rough edges. A floor is none, nor a scaffold's board, nor a lorry under a canopy."""
    heights_m = patches.centres_m[:, 2]
    over_m = roof.heights_m(patches.centres_m, wider=True) - heights_m
    up = patches.normals[:, 2]
    floor = (abs(up) > _LEVEL) & (over_m > np.where(up > 0, _FLOOR_BELOW_M, _SOFFIT_BELOW_M))
    within = np.flatnonzero(np.isfinite(over_m) & ~floor)
    patches, flat, picked = patches.rows(within), flat[within], np.zeros(len(flat), np.bool_)
    near = distances_m(model, patches.centres_m, _UNDER_EAVES_M) < _UNDER_EAVES_M
    picked[within] = _sheets(_grid_of(patches, flat), near)
    return picked


def hanging_on_walls(patches: Flats, flat: Bools, model: Voxels) -> Bools:
    """Of any other model: built things that hang on its walls, as balconies do. What stands on the
    ground is joined to it, and so to places far from the model."""
    off_m = distances_m(model, patches.centres_m, _TOUCHING_M)
    wall = flat & (off_m < _ON_MODEL_M) & (abs(patches.normals[:, 2]) < _UPRIGHT)
    return _hanging(_grid_of(patches, flat), model, patches.centres_m, off_m, wall) == _PART


def _grid_of(patches: Flats, flat: Bools) -> _Grid:
    cells, normals = patches.cells(), np.ascontiguousarray(patches.normals)
    grid = _Grid(empty_blocks(len(flat) + 1), cells, normals, flat)
    _fill(grid.blocks, cells)
    return grid


@leaf
def _fill(blocks: Blocks, cells: Ints) -> None:
    for n in range(len(cells)):
        claim(blocks, cells[n, 0], cells[n, 1], cells[n, 2])


@inline
def _neighbour(grid: _Grid, n: int, near: int) -> int:
    i, j, k = grid.cells[n, 0], grid.cells[n, 1], grid.cells[n, 2]
    return find(grid.blocks, i + near % 3 - 1, j + near // 3 % 3 - 1, k + near // 9 - 1)


@leaf
def _is_built(grid: _Grid, n: int) -> bool:
    """A leaf is flat too, but its neighbours face other ways."""
    alike = -1  # itself
    for near in range(27 if grid.flat[n] else 0):
        other = _neighbour(grid, n, near)
        if other != EMPTY and grid.flat[other]:
            alike += dot(row(grid.normals, n), row(grid.normals, other)) > _ALIKE
    return alike >= _ALIKE_NEIGHBOURS


@kernel
def _sheets(grid: _Grid, near_model: Bools) -> Bools:
    """A sheet goes on across a row of rough patches, as at a corner or a sill, but not two."""
    built = np.array([_is_built(grid, n) for n in range(len(near_model))], np.bool_)
    joined, queue = built & near_model, np.empty(len(built), np.int64)
    count = np.count_nonzero(joined)
    queue[:count] = np.flatnonzero(joined)
    while count:
        count -= 1
        n = queue[count]
        for near in range(27):
            other = _neighbour(grid, n, near)
            if other != EMPTY and not joined[other] and (built[n] or built[other]):
                joined[other], queue[count] = True, other
                count += 1
    return joined


@kernel
def _hanging(grid: _Grid, model: Voxels, centres: Floats, off: Floats, wall: Bools) -> Ints:
    """The state of each patch, once every group that touches the model has been judged."""
    states, group = np.full(len(off), _UNSEEN, np.uint8), np.empty(len(off), np.int64)
    for seed in range(len(off)):
        if states[seed] != _UNSEEN or not _ON_MODEL_M <= off[seed] < _TOUCHING_M:
            continue
        states[seed], group[0] = _QUEUED, seed
        count, done, flats, out_m = 1, 0, 0, 0.0
        while done < count and out_m < _MOST_OUT_M:
            n, done = group[done], done + 1
            flats += _is_built(grid, n)
            if off[n] >= _TOUCHING_M:
                x, y, z = centres[n, 0], centres[n, 1], centres[n, 2]
                out_m = max(out_m, distance(model, x, y, z, _MOST_OUT_M))
            for near in range(27):
                other = _neighbour(grid, n, near)
                if other == EMPTY or off[other] < _ON_MODEL_M:
                    continue
                if states[other] == _OBSTACLE:
                    out_m = _MOST_OUT_M
                elif states[other] == _UNSEEN:
                    states[other], group[count] = _QUEUED, other
                    count += 1
        built = flats >= max(_LEAST_FLATS, _LEAST_FLAT_SHARE * count)
        hangs = built and _LEAST_OUT_M <= out_m < _MOST_OUT_M
        hangs = hangs and _has_wall_below(grid, off, wall, group[:count])
        for n in group[:count]:
            states[n] = _PART if hangs else _OBSTACLE
    return states


@leaf
def _has_wall_below(grid: _Grid, off: Floats, wall: Bools, group: Ints) -> bool:
    """Whether the lidar has seen under a group, and so would have seen its legs."""
    cells = grid.cells
    lowest = cells[group[0], 2]
    for n in group:
        lowest = min(lowest, cells[n, 2])
    for n in group:
        for near in range(9 if off[n] < _TOUCHING_M else 0):
            i, j = cells[n, 0] + near % 3 - 1, cells[n, 1] + near // 3 - 1
            for down in _WALL_BELOW_CELLS:
                other = find(grid.blocks, i, j, lowest - down)
                if other != EMPTY and wall[other]:
                    return True
    return False
