"""The least turn that makes a view clean (paper, Eq. 19), in constant time."""

import math

import numpy as np

from fcvd import tuning
from fcvd.arrays import Floats
from fcvd.config.limits import Limits
from fcvd.geometry.blocks import ONE
from fcvd.geometry.camera import Vector
from fcvd.jit import leaf
from fcvd.visibility.masks import (
    LANE_ALLOWED,
    LANE_PITCH,
    LANE_YAW,
    LANES,
    PITCH_STEP_RAD,
    YAW_STEP_RAD,
    Masks,
    mask_at,
    spoilt_share,
    write_lanes,
)
from fcvd.visibility.occlusion import Occluders, is_clean

_TRIES = 2
_SHARED_STEPS = 3  # attitudes within this many share a place's mask


@leaf
def corrected(
    masks: Masks,
    occluders: Occluders,
    limits: Limits,
    eye: Vector,
    pitch: float,
    yaw: float,
    lanes: Floats,
) -> tuple[bool, float, float]:
    """Whether a clean attitude was found, and the nearest one. `lanes` is scratch.

    The place's mask names the nearest, and the exact test confirms it.
    """
    if is_clean(occluders, limits, eye, pitch, yaw):
        return True, pitch, yaw
    up_rad, left_rad = _SHARED_STEPS * PITCH_STEP_RAD, _SHARED_STEPS * YAW_STEP_RAD
    about = up_rad * round(pitch / up_rad), left_rad * round(yaw / left_rad)
    write_lanes(limits, about[0], about[1], lanes)
    mask = masks.cache.rows[mask_at(masks, occluders, limits, eye, about[0], about[1], lanes)]
    tried = np.uint64(0)
    for _ in range(_TRIES):
        best, least = -1, math.inf
        for lane in range(LANES):
            turn = abs(lanes[LANE_PITCH, lane] - pitch) + abs(
                about[1] + lanes[LANE_YAW, lane] - yaw
            )
            usable = lanes[LANE_ALLOWED, lane] > 0 and not tried >> np.uint64(lane) & ONE
            shows = mask[LANES + lane] >= 1.5 * tuning.LEAST_TARGET_SHARE
            if turn < least and usable and shows and spoilt_share(mask, lane) < tuning.CLEAN_BELOW:
                best, least = lane, turn
        if best < 0:
            break
        attitude = lanes[LANE_PITCH, best] * 1.0, about[1] + lanes[LANE_YAW, best]
        if is_clean(occluders, limits, eye, attitude[0], attitude[1]):
            return True, attitude[0], attitude[1]
        tried |= ONE << np.uint64(best)
    return False, pitch, yaw
