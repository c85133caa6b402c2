"""The target as the planner takes it."""

from dataclasses import dataclass, field

import numpy as np

from fcvd.arrays import Floats

SPACING_M = 0.06


@dataclass(frozen=True)
class Surface:
    """Points spread evenly over the target, about `SPACING_M` apart and with no holes."""

    points_enu_m: Floats  # (n, 3)
    normals: Floats  # (n, 3) unit vectors, of either sign
    # The part of registration's move that is put down to an error in position.
    shift_m: tuple[float, float, float] = field(default=(0.0, 0.0, 0.0), kw_only=True)

    @property
    def box_m(self) -> Floats:
        """(2, 3): the least and the greatest of the points."""
        return np.array([[axis.min(), axis.max()] for axis in self.points_enu_m.T]).T

    def rows(self, chosen: np.ndarray | slice) -> "Surface":
        return Surface(
            *(np.ascontiguousarray(each[chosen]) for each in (self.points_enu_m, self.normals))
        )
