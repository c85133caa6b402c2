"""The exact price of a straight way between two views."""

import math

from fcvd import tuning
from fcvd.arrays import Floats
from fcvd.geometry.camera import PITCH, YAW, along, camera_axes, minus, norm, row, wrapped
from fcvd.jit import leaf
from fcvd.mapping.clearance import unseen_price
from fcvd.planner.cost import framing_price
from fcvd.planner.knots import moving_seconds
from fcvd.planner.problem import Problem
from fcvd.visibility.occlusion import occlusion, of_target, share_in_view

_MOST_FRAMES = 12


@leaf
def hop_s(problem: Problem, poses: Floats, old: int, new: int) -> float:
    """From one row to another: the time, with the price of the frames and of unseen space."""
    limits, occluders = problem.limits, problem.occluders
    step = minus(row(poses, new), row(poses, old))
    up, left = poses[new, PITCH] - poses[old, PITCH], wrapped(poses[new, YAW] - poses[old, YAW])
    seconds = max(moving_seconds(limits, step), max(abs(up), abs(left)) / limits.turn_rps)
    steps = max(norm(step) / limits.step_m, abs(left) / limits.step_rad)
    frames, total_s = min(math.ceil(steps) + 1, _MOST_FRAMES), 0.0
    for frame in range(frames):
        share = (frame + 0.5) / frames
        eye = along(row(poses, old), step, share)
        pitch, yaw = poses[old, PITCH] + share * up, poses[old, YAW] + share * left
        axes = camera_axes(pitch, yaw, 0.0)
        hidden = occlusion(occluders, limits, eye, axes, 1.0, tuning.SURELY_SPOILT_FROM)
        filled = share_in_view(occluders, limits, eye, pitch, yaw, axes)[0]
        total_s += seconds * (1.0 + framing_price(hidden / of_target(filled), filled))
        total_s += norm(step) * unseen_price(problem.space, limits, eye, step, yaw)
    return total_s / frames
