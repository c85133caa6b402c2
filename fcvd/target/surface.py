"""The target as the planner takes it."""

from dataclasses import dataclass

from fcvd.arrays import Floats

SPACING_M = 0.06


@dataclass(frozen=True)
class Surface:
    """Points spread evenly over the target, about `SPACING_M` apart and with no holes."""

    points_enu_m: Floats  # (n, 3)
    normals: Floats  # (n, 3) unit vectors, of either sign
