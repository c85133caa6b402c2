"""Compiles the target's kernels, or loads them from the cache, so that none compiles in flight."""

import numpy as np

from fcvd.mission.path import NominalPath
from fcvd.target import walls
from fcvd.target.cloud import cloud_surface
from fcvd.target.growing.survey import with_walls
from fcvd.target.learning import Learner, Region
from fcvd.target.modelled import ModelTracker
from fcvd.target.reach import along, everywhere
from fcvd.target.surface import SPACING_M, Surface


def warm_up() -> None:
    """All of them."""
    reach = along(np.zeros((2, 3)), 10.0)
    cloud_surface(_wall()[::7].copy(), reach, 1 << 20)
    warm_up_trackers()


def warm_up_trackers() -> None:
    """Those that first run in the air, on a wall that stands a metre from its model."""
    wall, path = _wall(), NominalPath(np.zeros((2, 5)))
    model = Surface(wall + np.array([0.0, 1.0, 0.0]), np.tile([0.0, 1.0, 0.0], (len(wall), 1)))
    roof = Surface(wall[:, [0, 2, 1]] + np.array([0.0, 4.0, 0.0]), model.normals[:, [0, 2, 1]])
    survey = with_walls(roof, np.zeros(3), path, everywhere(np.outer((-9, 9), np.ones(3))), 1 << 20)
    region = Region(np.array([(-9.0, 0.0), (9.0, 0.0), (0.0, 20.0)]), (0.0, 3.0), None)
    for tracker in (ModelTracker(model, path), ModelTracker(survey, path), Learner(region)):
        for _ in range(70):
            tracker.add(wall, np.zeros(3))
    walls.warm_up()


def _wall() -> np.ndarray:
    x, z = np.meshgrid(np.arange(-2, 2, SPACING_M), np.arange(0, 3, SPACING_M))
    return np.column_stack([x.ravel(), np.full(x.size, 4.0), z.ravel()])
