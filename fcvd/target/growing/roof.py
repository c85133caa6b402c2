"""A model as it is seen from above: the height of its top in each cell of a level grid."""

import itertools

import numpy as np

from fcvd.arrays import Floats, Ints
from fcvd.target.surface import SPACING_M, Surface

CELL_M = 0.3
_UPRIGHT = 0.3  # a normal that points up less than this is a wall's
_TOP_M = 0.6  # a steep roof falls this far within a cell
_LEAST_POINTS = 0.3 * (CELL_M / SPACING_M) ** 2  # fewer are a stray return, or a wire
_ROW = 1 << 30
_NEIGHBOURS = np.array(list(itertools.product((-1, 0, 1), repeat=2)))


class Roof:
    def __init__(self, model: Surface) -> None:
        self.level = level = abs(model.normals[:, 2]) > _UPRIGHT
        points_m = model.points_enu_m[level]
        keys, which = np.unique(_keys(points_m), return_inverse=True)
        tops_m = _highest(which, points_m[:, 2], len(keys))
        on_top = points_m[:, 2] > tops_m[which] - _TOP_M
        counts = np.bincount(which[on_top], minlength=len(keys))
        sound = counts >= _LEAST_POINTS
        sums = [np.bincount(which[on_top], axis, len(keys)) for axis in points_m[on_top].T]
        self.centres_m = np.column_stack(sums)[sound] / counts[sound, None]
        self.on_top = np.flatnonzero(level)[on_top & sound[which]].astype(np.int32)  # of the model
        self._cells = keys[sound], self.centres_m[:, 2]
        wider, which = np.unique(
            (keys[sound, None] + _NEIGHBOURS @ (_ROW, 1)).ravel(), return_inverse=True
        )
        heights_m = self.centres_m[:, 2].repeat(len(_NEIGHBOURS))
        self._wider = wider, _highest(which, heights_m, len(wider))

    def heights_m(self, places_m: Floats, wider: bool = False) -> Floats:
        """Minus infinity where there is no roof. With `wider`, the highest within a cell."""
        (keys, heights_m), wanted = self._wider if wider else self._cells, _keys(places_m)
        at = np.searchsorted(keys, wanted) % len(keys)
        return np.where(keys[at] == wanted, heights_m[at], -np.inf)


def _keys(places_m: Floats) -> Ints:
    return np.floor(places_m[:, :2] / CELL_M).astype(np.int64) @ (_ROW, 1)


def _highest(cells: Ints, heights_m: Floats, count: int) -> Floats:
    tops_m = np.full(count, -np.inf)
    np.maximum.at(tops_m, cells, heights_m)
    return tops_m
