"""Makes one closed sheet of the patches on a structure.

Flat patches alone leave holes at ledges and corners, and the map takes returns in a hole for an
obstacle before the wall. An error in heading adds holes, by smearing a far wall, and leaves faint
copies of that wall before and behind it.
"""

import numpy as np

from fcvd.arrays import Bools, Floats, Ints
from fcvd.geometry.blocks import EMPTY, Blocks, claim, empty_blocks, find
from fcvd.geometry.camera import dot, minus, row
from fcvd.jit import kernel
from fcvd.target.patches import CELL_M, PHASE, Flats

_RINGS = 3  # of rough patches round the flat ones
_COPY_CELLS = 2
_COPY_FROM_M, _COPY_TO_M = 0.06, 0.45  # off the sheet that it is a copy of
_FAINTER = 4.0
_ALIKE = 0.7  # the cosine between two normals


def skin(patches: Flats, flat: Bools) -> Flats:
    """The flat patches and the rough ones that adjoin them, without faint copies."""
    cells = np.round(patches.corners_m / CELL_M + PHASE).astype(np.int64)
    grid, normals = empty_blocks(len(cells) + 1), patches.normals.copy()
    kept = _joined(grid, cells, normals, patches.weights, flat)
    kept &= ~_copies(grid, cells, patches.centres_m, normals, patches.weights * kept)
    return patches._replace(normals=normals).rows(kept)


@kernel
def _joined(grid: Blocks, cells: Ints, normals: Floats, weights: Floats, flat: Bools) -> Bools:
    """Fills `grid`. A rough patch that is joined takes its weightiest neighbour's normal."""
    for n in range(len(cells)):
        claim(grid, cells[n, 0], cells[n, 1], cells[n, 2])
    joined = flat.copy()
    for _ in range(_RINGS):
        before = joined.copy()
        for n in range(len(cells)):
            if before[n]:
                continue
            i, j, k, most = cells[n, 0], cells[n, 1], cells[n, 2], 0.0
            for near in range(27):
                other = find(grid, i + near % 3 - 1, j + near // 3 % 3 - 1, k + near // 9 - 1)
                if other != EMPTY and before[other] and weights[other] > most:
                    joined[n], most = True, weights[other]
                    normals[n, 0], normals[n, 1], normals[n, 2] = row(normals, other)
    return joined


@kernel
def _copies(grid: Blocks, cells: Ints, centres: Floats, normals: Floats, weights: Floats) -> Bools:
    """Which lie just before or behind a much weightier patch that faces the same way."""
    copies = np.zeros(len(cells), np.bool_)
    for n in range(len(cells)):
        i, j, k, normal = cells[n, 0], cells[n, 1], cells[n, 2], row(normals, n)
        axis = np.argmax(np.abs(normals[n]))
        for step in range(-_COPY_CELLS, _COPY_CELLS + 1):
            other = find(
                grid, i + step * (axis == 0), j + step * (axis == 1), k + step * (axis == 2)
            )
            if other != EMPTY and weights[other] > _FAINTER * weights[n]:
                off_m = abs(dot(minus(row(centres, n), row(centres, other)), row(normals, other)))
                alike = dot(normal, row(normals, other)) > _ALIKE
                copies[n] |= alike and _COPY_FROM_M < off_m < _COPY_TO_M
    return copies
