"""The limits and prices that planning kernels work with. Every price is in seconds of flight."""

import math
from typing import NamedTuple

from fcvd.config.planning import Camera, Vehicle

MAX_INCIDENCE_RAD = math.radians(75.0)
MIN_PARALLAX_RAD = math.radians(10.0)
GRAVITY_MPS2 = 9.81

CREEP_MPS = 0.6
CREEP_WITHIN_M = 0.5  # of the nominal path: the only unseen space that may be entered
TURN_RAMP_S = 0.3  # from no turn to the full rate
STRAY_FACTOR = 1.3  # of the tracking error: a vehicle that tracks loosely also misjudges its place


class Rules(NamedTuple):
    speed_mps: float
    climb_mps: float
    descent_mps: float
    accel_mps2: float
    turn_rps: float
    step_m: float  # knots lie about this far apart,
    step_rad: float  # or this much of a turn
    body_m: float  # the ball that must have been seen
    least_clearance_m: float  # a trajectory stops before it has less
    clearance_m: float  # planned
    tan_across: float
    tan_up: float
    range_m: float
    least_pitch_rad: float
    most_pitch_rad: float


def rules_for(vehicle: Vehicle, camera: Camera, tracking_error_m: float = 0.0) -> Rules:
    step_m = min(max(0.6 * vehicle.max_speed_mps, 0.4), 0.8)
    step_deg = min(max(step_m / vehicle.max_speed_mps * vehicle.max_turn_dps, 10.0), 18.0)
    least_m = vehicle.radius_m + max(
        0.16 + 0.07 * vehicle.max_speed_mps, 0.05 + STRAY_FACTOR * tracking_error_m
    )
    return Rules(
        speed_mps=vehicle.max_speed_mps - 0.015,  # the true speed wavers about the reference's
        climb_mps=0.95 * vehicle.max_climb_mps,  # the rest is for catching up
        descent_mps=0.95 * vehicle.max_descent_mps,
        accel_mps2=float(vehicle.max_accel_mps2),
        turn_rps=math.radians(vehicle.max_turn_dps),
        step_m=step_m,
        step_rad=math.radians(step_deg),
        body_m=vehicle.radius_m + max(0.2, tracking_error_m - 0.15),
        least_clearance_m=least_m,
        clearance_m=least_m + 0.08,
        tan_across=math.tan(math.radians(camera.fov_deg[0]) / 2),
        tan_up=math.tan(math.radians(camera.fov_deg[1]) / 2),
        range_m=float(camera.range_m),
        least_pitch_rad=math.radians(camera.pitch_deg[0]),
        most_pitch_rad=math.radians(camera.pitch_deg[1]),
    )
