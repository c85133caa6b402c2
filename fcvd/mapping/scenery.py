"""The part of the map that only the camera needs: the ground, the clutter and far sight."""

import math

import numpy as np

from fcvd.arrays import Bools, Floats, Ints
from fcvd.geometry.voxels import VOXEL_M, Voxels
from fcvd.mapping.clutter import (
    add_clutter,
    count_shots,
    drop_near,
    foreign_returns,
    no_clutter,
    surveyed,
)
from fcvd.mapping.far_sight import look_far, no_far_sight
from fcvd.mapping.ground import add_ground_returns, find_ground, no_ground
from fcvd.mapping.occupancy import RANGE_M, Occupancy
from fcvd.mapping.range_image import RangeImage
from fcvd.tuning import LIDAR_REACH_M

_CELLS_PER_RANGE, _LEAST_CELL_M, _MOST_CELL_M = 36, 0.2, 1.0
_CLUTTER_RANGES = 2.2  # a view is planned well before it is taken
_SIGHT_RANGES = 1.6  # to the corners of a frame
_GROUND_EVERY = 5  # sweeps


class Scenery:
    """The further the camera's range, the further it reaches and the coarser it is."""

    def __init__(self, range_m: float) -> None:
        self.ground, self.sight = no_ground(), no_far_sight(_SIGHT_RANGES * range_m)
        self.clutter = no_clutter(min(max(range_m / _CELLS_PER_RANGE, _LEAST_CELL_M), _MOST_CELL_M))
        self._reach_m = min(max(_CLUTTER_RANGES * range_m, RANGE_M), LIDAR_REACH_M)

    def add_returns(
        self,
        grid: Occupancy,
        target: Voxels,
        points: Floats,
        doubtful: Bools,
        image: RangeImage,
        sweep: int,
    ) -> Ints:
        """Once `grid` has them. Gives the blocks of the clutter that have something new."""
        returns = foreign_returns(grid, target, points, doubtful, image.origin, self._reach_m)
        add_ground_returns(self.ground, returns, image.origin)
        self.clutter, fresh = add_clutter(self.clutter, self.ground, returns, sweep)
        return fresh

    def look(self, image: RangeImage, shaded: Bools, sweep: int) -> None:
        """For a sweep whose misses can be believed."""
        if sweep % _GROUND_EVERY == 1:
            find_ground(self.ground, image.origin, self._reach_m)
        count_shots(self.clutter, self.ground, image, shaded, self._reach_m, sweep)
        self.sight = look_far(self.sight, image, shaded, sweep)

    def add_survey(self, voxels_enu_m: Floats) -> None:
        """Takes a point for each voxel that is not of the target."""
        self.sight = self.sight._replace(everything=True)
        if len(voxels_enu_m) == 0:
            return
        returns = surveyed(voxels_enu_m, VOXEL_M)
        low, high = voxels_enu_m.min(axis=0), voxels_enu_m.max(axis=0)
        east, north, _ = ((low + high) / 2).tolist()
        overhead = east, north, math.inf
        add_ground_returns(self.ground, returns, overhead)
        find_ground(self.ground, overhead, float(np.max(high - low)) / 2 + 2.0)
        self.clutter = add_clutter(self.clutter, self.ground, returns, 0)[0]

    def retarget(self, target: Voxels, band_m: float) -> None:
        drop_near(self.clutter, target, band_m)
