"""A turn on the spot, to let the lidar see a way that it faces away from."""

import math
from dataclasses import replace

import numpy as np

from fcvd.arrays import Floats
from fcvd.planner.horizon import LOOKED_WITHIN_M, Horizon
from fcvd.planner.route import MARK, YAW, evenly, joined
from fcvd.planner.rules import CREEP_WITHIN_M, Rules
from fcvd.planner.space import Space, lidar_covers, off_path_m

_DETOUR_AFTER_S, _ABOUT_FACE_AFTER_S = 0.7, 3.0  # at rest, in which a seen way may yet be found
_SHORT_OF_NOSE_RAD = np.radians([60.0, 40.0, 20.0])
_BELOW = 0.12  # of the way's length: the space just under it must come into view too


def glancing(
    horizon: Horizon, way: Floats, stuck_s: float, space: Space, rules: Rules
) -> Horizon | None:
    """The horizon with a turn towards an unseen `way`, or all the way round if that was no help.
    None if it is too soon, or both have been tried here."""
    pose = horizon.route[0]
    place = x, y, z = tuple(pose[:3].tolist())
    done = horizon.glances if math.dist(place, horizon.looked_from) < LOOKED_WITHIN_M else 0
    ahead = x + way[0], y + way[1], z + way[2]
    nominal = off_path_m(space.creepable, ahead) <= CREEP_WITHIN_M
    wait_s = _ABOUT_FACE_AFTER_S if done else 0.0 if nominal else _DETOUR_AFTER_S
    if done > 1 or stuck_s < wait_s:
        return None
    turned = pose.copy()
    turned[YAW] += math.pi if done else _least_turn_rad(space, way, pose[YAW], nominal)
    route = joined(pose[None], evenly(np.array([pose, turned]), rules))
    return replace(horizon, route=route, put_off=horizon.route, looked_from=place, glances=done + 1)


def after_glance(horizon: Horizon, rules: Rules) -> Horizon:
    """Turn back, and go on with the route that was put off."""
    assert horizon.put_off is not None
    pose, back = horizon.route[0], horizon.put_off[0].copy()
    back[YAW], back[MARK] = pose[YAW] + math.remainder(back[YAW] - pose[YAW], math.tau), pose[MARK]
    route = joined(joined(pose[None], evenly(np.array([pose, back]), rules)), horizon.put_off[1:])
    return replace(horizon, route=route, put_off=None, new=True)


def _least_turn_rad(space: Space, way: Floats, yaw: float, nominal: bool) -> float:
    """A detour must be seen well, so it is faced squarely."""
    if math.hypot(way[0], way[1]) < 0.2:
        return 0.0
    turn = math.remainder(math.atan2(way[1], way[0]) - yaw, math.tau)
    low = way[0], way[1], way[2] - _BELOW * math.hypot(*way)
    for short in _SHORT_OF_NOSE_RAD if nominal else ():
        less = math.copysign(max(abs(turn) - short, 0.0), turn)
        if lidar_covers(space.lidar_up, low, yaw + less):
            return less
    return turn
