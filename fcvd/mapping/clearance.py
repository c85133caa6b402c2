"""Where the vehicle may be: clearance, the fence, and space that the lidar has not seen."""

import math
from typing import NamedTuple

import numpy as np

from fcvd import tuning
from fcvd.arrays import Floats, finite_rows
from fcvd.config.limits import Limits
from fcvd.geometry.camera import Vector, along, dot, minus, norm, row
from fcvd.geometry.voxels import Voxels, distance
from fcvd.jit import inline, kernel, leaf
from fcvd.mapping.foresight import LidarView, lidar_covers
from fcvd.mapping.free_space import RANGE_M, FreeSpace, cell_seen, is_seen
from fcvd.mapping.movers import from_movers
from fcvd.mission.fence import Fence

_TO, _CLOSES = 2, 4  # a fence edge's columns after its start


class Space(NamedTuple):
    solid: Voxels
    seen: FreeSpace
    fence: Floats  # (n, 5): each edge's ends, then +1 or -1 on the last of a keep-in or keep-out
    ceiling_m: float
    floor_m: float
    movers: Floats  # (n, 5): upright cylinders, as x, y, bottom, top and radius
    nominal: Floats  # knots of the nominal path nearby
    creepable: Floats  # those of them by which unseen space is worth a look
    low_m: float  # lower than the operator meant to fly here
    vehicle: Vector
    lidar: LidarView
    barred_below_m: float = 0.0  # no trajectory from here may have less clearance


def fence_edges(fence: Fence) -> Floats:
    edges = [np.empty((0, 5))]
    for side, polygons in ((1.0, fence.keep_in), (-1.0, fence.keep_out)):
        for polygon in polygons:
            corners = finite_rows(polygon, 2, "a fence polygon")
            closes = side * (np.arange(len(corners)) == len(corners) - 1)
            edges.append(np.column_stack([corners, np.roll(corners, -1, axis=0), closes]))
    return np.concatenate(edges)


@inline
def to_segment(point: Vector, a: Vector, b: Vector) -> float:
    edge, offset = minus(b, a), minus(point, a)
    share = min(max(dot(offset, edge) / (dot(edge, edge) + 1e-12), 0.0), 1.0)
    return norm(along(offset, edge, -share))


@inline
def _inside_fence(edges: Floats, x: float, y: float) -> float:
    """The distance to the fence, negative on its wrong side."""
    least, nearest, inside = math.inf, math.inf, False
    for i in range(len(edges)):
        ax, ay, bx, by = edges[i, 0], edges[i, 1], edges[i, _TO], edges[i, _TO + 1]
        nearest = min(nearest, to_segment((x, y, 0.0), (ax, ay, 0.0), (bx, by, 0.0)))
        if (ay > y) != (by > y) and x < ax + (y - ay) / (by - ay) * (bx - ax):
            inside = not inside
        if edges[i, _CLOSES] != 0.0:
            least = min(least, edges[i, _CLOSES] * (nearest if inside else -nearest))
            nearest, inside = math.inf, False
    return least


@inline
def clearance(space: Space, point: Vector, reach_m: float) -> float:
    """The distance to the nearest solid, mover or fence, or `reach_m` if that is less."""
    return min(
        distance(space.solid, point[0], point[1], point[2], reach_m),
        _inside_fence(space.fence, point[0], point[1]),
        from_movers(space.movers, point),
        space.ceiling_m - point[2],
        point[2] - space.floor_m,
    )


@kernel
def clearance_at(space: Space, points: Floats, reach_m: float) -> Floats:
    room_m = np.empty(len(points))
    for i in range(len(points)):
        room_m[i] = clearance(space, row(points, i), reach_m)
    return room_m


@leaf
def off_path_m(knots: Floats, point: Vector) -> float:
    least = math.inf
    for i in range(len(knots)):
        least = min(least, to_segment(point, row(knots, max(i - 1, 0)), row(knots, i)))
    return least


@leaf
def is_clear(space: Space, start: Vector, end: Vector, need_m: float) -> bool:
    """Whether the line between two places has this clearance. The places are not checked."""
    way = minus(end, start)
    length_m = norm(way)
    at_m = min(0.3, length_m / 2.0)
    while at_m < max(length_m - 0.15, 0.6 * length_m):
        room_m = clearance(space, along(start, way, at_m / length_m), need_m + 0.35)
        if room_m < need_m:
            return False
        at_m += max(math.sqrt(room_m**2 - need_m**2), 0.3)
    return True


@inline
def foresight_m(limits: Limits) -> float:
    """What is nearer and still unseen will not be seen in time."""
    return min(limits.body_m + tuning.FORESIGHT_S * limits.speed_mps, tuning.FORESIGHT_FROM_M)


@inline
def may_come_into_view(limits: Limits, away: Vector, heading: Vector) -> bool:
    """Whether the lidar's having a place in view now speaks for its being seen in time. Far off,
    it does not for the foot of a descent."""
    sinks = heading[2] < -0.05 * norm(heading) and norm(away) > RANGE_M
    return norm(away) > 1.5 * foresight_m(limits) and not sinks


@inline
def unseen_price(space: Space, limits: Limits, point: Vector, heading: Vector, yaw: float) -> float:
    """What a metre costs here, for not having been seen. It is little if the lidar points the way
    we are heading, as it will then have seen the place before we come."""
    if is_seen(space.seen, point, limits.body_m):
        return 0.0
    away, watched = minus(point, space.vehicle), lidar_covers(space.lidar, heading, yaw)
    if norm(away) > foresight_m(limits) and watched:
        return tuning.FORESEEN_PER_M
    if may_come_into_view(limits, away, heading) and lidar_covers(space.lidar, away, yaw):
        return tuning.FORESEEN_PER_M  # in a shadow, which will move as we do
    if off_path_m(space.creepable, point) >= tuning.CREEP_WITHIN_M - 0.1:
        return tuning.FORBIDDEN_PER_M if norm(away) < RANGE_M else tuning.BEYOND_SIGHT_PER_M
    risk = tuning.CREEP_PER_M if watched or cell_seen(space.seen, point) else tuning.BLIND_PER_M
    return risk + max(1.0 / tuning.CREEP_MPS - 1.0 / limits.speed_mps, 0.0)


@kernel
def nearest_safe(space: Space, limits: Limits, point: Vector, within_m: float) -> Vector:
    """The nearest place with room to spare, a seen one if that is little further. It is NaN if
    there is none."""
    need_m = limits.clearance_m + 0.1
    if clearance(space, point, need_m) >= limits.clearance_m:
        return point
    best, least = (math.nan, math.nan, math.nan), math.inf
    radius_m = 0.15
    while radius_m < min(within_m, least):
        for i in range(64):
            up = 1.0 - (i + 0.5) / 32
            level, turn = math.sqrt(1.0 - up * up), 2.39996323 * i
            place = along(point, (level * math.cos(turn), level * math.sin(turn), up), radius_m)
            cost = radius_m + (0.0 if is_seen(space.seen, place, limits.body_m) else 1.5)
            if cost < least and clearance(space, place, need_m) >= need_m:
                best, least = place, cost
        radius_m += 0.15
    return best
