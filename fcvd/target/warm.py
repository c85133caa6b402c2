"""Compiles the target's kernels, or loads them from the cache, so that none compiles in flight."""

import numpy as np

from fcvd.target import walls
from fcvd.target.cloud import cloud_surface
from fcvd.target.learning import Learner, Region
from fcvd.target.reach import along
from fcvd.target.registration import Registration
from fcvd.target.surface import SPACING_M, Surface


def warm_up() -> None:
    """All of them."""
    reach = along(np.zeros((2, 3)), 10.0)
    cloud_surface(_wall()[::7].copy(), reach, 1 << 20)
    warm_up_trackers()


def warm_up_trackers() -> None:
    """Those that first run in the air, on a wall that stands a metre from its model."""
    wall = _wall()
    model = Surface(wall + np.array([0.0, 1.0, 0.0]), np.tile([0.0, 1.0, 0.0], (len(wall), 1)))
    region = Region(np.array([(-9.0, 0.0), (9.0, 0.0), (0.0, 20.0)]), (0.0, 3.0), None)
    for tracker in (Registration(model), Learner(region)):
        for _ in range(20):
            tracker.add(wall, np.zeros(3))
    walls.warm_up()


def _wall() -> np.ndarray:
    x, z = np.meshgrid(np.arange(-1, 1, SPACING_M), np.arange(0, 2, SPACING_M))
    return np.column_stack([x.ravel(), np.full(x.size, 4.0), z.ravel()])
