"""A second of sweeps at a time: enough returns for flat patches, and too brief to drift."""

from typing import NamedTuple

import numpy as np

from fcvd.arrays import Floats
from fcvd.target.patches import Flats, Patches

VIEW_SWEEPS = 10
_RETURNS = 4000  # of each sweep
_MOST_FLATS = 1500


class LidarLook(NamedTuple):
    flats: Flats
    eye_m: Floats
    trim_rad: float
    sweeps: list[tuple[Floats, Floats]]  # the returns, and where the lidar was


class Viewer:
    def __init__(self) -> None:
        self._sweeps: list[tuple[Floats, Floats]] = []
        self._trim_rad = 0.0

    def add(self, points_m: Floats, eye_m: Floats, trim_rad: float) -> LidarLook | None:
        # An odd stride mixes the lidar's four beams.
        self._sweeps.append((points_m[:: len(points_m) // _RETURNS | 1], eye_m))
        self._trim_rad += trim_rad / VIEW_SWEEPS
        if len(self._sweeps) < VIEW_SWEEPS:
            return None
        sweeps, trim_rad, self._sweeps, self._trim_rad = self._sweeps, self._trim_rad, [], 0.0
        patches = Patches(np.array([[-np.inf] * 3, [np.inf] * 3]), 4 * _RETURNS)
        for sweep in sweeps:
            patches.add(*sweep)
        eye_m = np.mean([eye for _, eye in sweeps], axis=0)
        return LidarLook(patches.flats().some(_MOST_FLATS), eye_m, trim_rad, sweeps)
