"""Where to land. The autopilot descends blind, so the way down must be clear in the map."""

import math

import numpy as np

from fcvd.arrays import Floats
from fcvd.planner.course import HAND_OVER_HEIGHT_M
from fcvd.planner.rules import Rules
from fcvd.planner.space import Space, clearance

_SPOTS = 200
_MOST_SHIFT_M = 4.0


def clear_landing(space: Space, rules: Rules, landing_enu_m: Floats) -> Floats:
    """The landing point, or the nearest one with a clear way down if something stands there."""
    need_m = rules.clearance_m
    heights_m = np.arange(need_m + 0.25, HAND_OVER_HEIGHT_M + 0.5, 0.25)
    for spot in range(_SPOTS):
        shift_m, turn = _MOST_SHIFT_M * math.sqrt(spot / _SPOTS), 2.39996323 * spot
        x, y, z = landing_enu_m + shift_m * np.array([math.cos(turn), math.sin(turn), 0.0])
        if all(clearance(space, (x, y, z + up), need_m) >= need_m for up in heights_m):
            return np.array([x, y, z])
    return landing_enu_m
