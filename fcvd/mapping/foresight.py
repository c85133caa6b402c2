"""What the lidar would see from a pose that the vehicle has yet to take."""

import math
from typing import NamedTuple

from fcvd.arrays import Bools
from fcvd.geometry.camera import Axes, Vector, into, norm, scaled, single
from fcvd.jit import inline, leaf
from fcvd.mapping.free_space import EDGE_M
from fcvd.mapping.range_image import HIGHEST_SINE, LOWEST_SINE, bin_of, within_view_m


class LidarView(NamedTuple):
    shaded: Bools  # by bin of the range image
    mount: Axes = ((1.0, 0.0, 0.0), (0.0, 1.0, 0.0), (0.0, 0.0, 1.0))  # in the airframe
    lean: tuple[float, float] = (0.0, 0.0)  # east and north of the airframe's up, as in a wind
    above_m: float = 0.0  # the vehicle's centre


@inline
def _local(lidar: LidarView, way: Vector, cos_yaw: float, sin_yaw: float) -> Vector:
    east, north = lidar.lean
    x, y, z = (
        way[0] - east * way[2],
        way[1] - north * way[2],
        way[2] + east * way[0] + north * way[1],
    )
    return into(lidar.mount, (cos_yaw * x + sin_yaw * y, cos_yaw * y - sin_yaw * x, z))


@inline
def lidar_sine(lidar: LidarView, way: Vector) -> Vector:
    """Of a direction's elevation as the lidar has it: the factors of the yaw's cosine and sine,
    and what is added."""
    unit = scaled(way, 1.0 / (norm(way) + 1e-9))
    ahead, behind = _local(lidar, unit, 1.0, 0.0)[2], _local(lidar, unit, -1.0, 0.0)[2]
    level = (ahead + behind) / 2.0
    return single((ahead - level, _local(lidar, unit, 0.0, 1.0)[2] - level, level))


@inline
def well_in_view(sine: float) -> bool:
    return (sine > LOWEST_SINE + 0.1) & (sine < HIGHEST_SINE - 0.1)


@leaf
def lidar_covers(lidar: LidarView, way: Vector, yaw: float) -> bool:
    """Whether a direction lies well inside the field of view."""
    local, length = _local(lidar, way, math.cos(yaw), math.sin(yaw)), norm(way) + 1e-9
    return well_in_view(local[2] / length) and not lidar.shaded[bin_of(local, length, 1.5)]


@inline
def would_see(
    lidar: LidarView, offset: Vector, cos_yaw: float, sin_yaw: float, spare_m: float
) -> bool:
    """Whether a cell at this offset from the vehicle would become seen, if nothing hid it."""
    local = _local(lidar, (offset[0], offset[1], offset[2] - lidar.above_m), cos_yaw, sin_yaw)
    inside = within_view_m((0.0, 0.0, 1.0), local) > EDGE_M + spare_m
    return inside and not lidar.shaded[bin_of(local, norm(local), 1.5)]
