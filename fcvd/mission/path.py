"""The scan as the operator meant it, in the site frame."""

import math
from dataclasses import dataclass

import numpy as np

from fcvd.arrays import Floats

LOOKS_DOWN_RAD = math.radians(-60.0)  # a camera pitched below this is mapping the ground


@dataclass(frozen=True)
class NominalPath:
    """Viewpoints in flight order. Position and attitude change linearly between them.

    The site frame is east, north, up in metres. Yaw is anticlockwise from east, pitch is
    positive upward, and both are in radians.
    """

    poses: Floats  # (n, 5): x, y, z, pitch, yaw
    speeds_mps: Floats | None = None  # (n,): the limit on the way to each; inf for the vehicle's
    holds_s: Floats | None = None  # (n,): how long to wait at each
    landing_enu_m: Floats | None = None  # the ground point to land on, if the mission lands

    def places_m(self, step_m: float, most: int) -> Floats:
        """Positions at even steps along it, which are longer if there would be over `most`."""
        places = self.poses[:, :3]
        along = np.append(0.0, np.cumsum(np.linalg.norm(np.diff(places, axis=0), axis=1)))
        at = np.linspace(0, along[-1], min(int(along[-1] / step_m) + 2, most))
        return np.column_stack([np.interp(at, along, axis) for axis in places.T])
