"""Gathers from the map the obstacles that may come between a camera and the target."""

import math

import numpy as np

from fcvd import tuning
from fcvd.arrays import Floats, Ints
from fcvd.config.limits import Limits
from fcvd.geometry.cache import empty_cache
from fcvd.geometry.camera import Vector
from fcvd.jit import leaf
from fcvd.mapping.map import Map
from fcvd.mapping.occupancy import BAND_M
from fcvd.visibility.groups import Groups, blocks_near, gathered, groups_for
from fcvd.visibility.masks import Masks, no_masks, tell_changes
from fcvd.visibility.occlusion import MOST_HITS, PIXELS, Occluders


class Visibility:
    """For one version of the target. What it works out lasts from cycle to cycle."""

    def __init__(self, site: Map) -> None:
        self._map = site
        points = np.ascontiguousarray(site.model_enu_m, np.float64)
        x, y, z = (_bounds(points, axis) for axis in range(3))
        self._low, self._high = (x[0], y[0], z[0]), (x[1], y[1], z[1])
        self._shares = empty_cache(4096, 1 + 3 * MOST_HITS)
        self._groups: Groups | None
        self._forget()

    def occluders(
        self, limits: Limits, eyes: Floats, astray_m: float = 0.0, slots: Ints | None = None
    ) -> Occluders:
        """For a camera within `astray_m` of `eyes`; with `slots`, only those of these blocks."""
        if self._scenery is not self._map.scenery:
            self._forget()
        clutter = self._scenery.clutter
        groups = self._groups = groups_for(clutter, self._groups)
        edge_m = tuning.TARGET_EDGE_M + (self._map.occupancy.band_m - BAND_M) / 2
        reach_m = 1.2 * limits.range_m + 2 * clutter.cell_m + astray_m / 2
        if slots is None:
            box = _box(eyes, self._low, self._high, astray_m, reach_m)
            slots = blocks_near(clutter, eyes[:: len(eyes) // 12 + 1].copy(), reach_m, *box)
        near = gathered(clutter, groups, slots, (self._low[2], self._high[2], edge_m))
        return Occluders(
            self._map.target,
            self._low,
            self._high,
            self._scenery.ground,
            self._scenery.sight,
            clutter,
            groups,
            near,
            self._shares,
            flags=np.zeros(near.shape[1] // 8 + 1, np.uint64),
            pixels=np.zeros(PIXELS, np.uint8),
            hits=np.zeros((MOST_HITS, 3)),
        )

    def masks(self, occluders: Occluders, landmarks: Floats) -> Masks:
        tell_changes(self._masks, occluders)
        return self._masks._replace(landmarks=landmarks)

    def _forget(self) -> None:
        self._scenery, self._masks = self._map.scenery, no_masks()
        self._groups = None


@leaf
def _bounds(rows: Floats, axis: int) -> tuple[float, float]:
    least, most = math.inf, -math.inf
    for i in range(len(rows)):
        least, most = min(least, rows[i, axis]), max(most, rows[i, axis])
    return least, most


@leaf
def _box(
    eyes: Floats, low: Vector, high: Vector, astray_m: float, reach_m: float
) -> tuple[Vector, Vector]:
    """Round the eyes and the part of the target's box that is within their reach."""
    (x, to_x), (y, to_y), (z, to_z) = _bounds(eyes, 0), _bounds(eyes, 1), _bounds(eyes, 2)
    aside_m = astray_m / 2 + 0.5
    return (
        max(min(x - aside_m, low[0]), x - reach_m),
        max(min(y - aside_m, low[1]), y - reach_m),
        max(min(z - 0.3, low[2]), z - reach_m),
    ), (
        min(max(to_x + aside_m, high[0]), to_x + reach_m),
        min(max(to_y + aside_m, high[1]), to_y + reach_m),
        min(max(to_z + astray_m + 0.3, high[2]), to_z + reach_m),
    )
