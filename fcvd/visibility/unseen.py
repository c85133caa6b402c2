"""How much of a view the lidar has not looked through."""

import math

from fcvd import tuning
from fcvd.config.limits import Limits
from fcvd.geometry.camera import Vector, along, norm
from fcvd.jit import inline
from fcvd.mapping.far_sight import FarSight, in_far_sight
from fcvd.visibility.occlusion import Occluders


@inline
def unseen_share(sight: FarSight, eye: Vector, line: Vector, further_share: float) -> float:
    """Of a line of sight. What is not close by counts by `further_share`."""
    unseen, close = 0.0, tuning.CLOSE_BY_M / (norm(line) + 1e-9)
    for share in (0.2, 0.4, 0.6, 0.8):
        if not in_far_sight(sight, along(eye, line, share)):
            unseen += 1.0 if share < close else further_share
    return unseen / 4.0


@inline
def edge_slopes(limits: Limits, pitch: float) -> tuple[float, float]:
    """Of a frame's bottom and top, where the lidar misses most."""
    half_rad = 0.9 * math.atan(limits.tan_up)
    return math.tan(max(pitch - half_rad, -1.4)), math.tan(min(pitch + half_rad, 1.4))


@inline
def swung(occluders: Occluders, eye: Vector, line: Vector, slope: float) -> Vector:
    """A line to the target, swung up or down to a slope, or as far as the target goes."""
    z = eye[2] + slope * math.sqrt(line[0] ** 2 + line[1] ** 2)
    z = min(max(z, occluders.low[2] + tuning.TARGET_EDGE_M), occluders.high[2])
    return line[0], line[1], z - eye[2]
