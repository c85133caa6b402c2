"""Carries a pose on by the IMU, and judges the IMU's samples."""

import math
from typing import NamedTuple

import numpy as np

from fcvd.arrays import Floats
from fcvd.jit import inline, kernel
from fcvd.odometry.lio.messages import GRAVITY_MPS2, Flaw, Kinematics

_LONGEST_GAP_S = 0.06
_GYRO_RANGE_RPS, _ACCEL_RANGE_MPS2 = 0.98 * math.radians(2000), 0.98 * 4 * GRAVITY_MPS2
_MOST_VIBRATION_MPS2 = 4.0
_FELT_G = 0.3, 2.5  # a frame's mean, on anything that is carried or flies a scan
# Densities, in rad/√s and m/s/√s: the least that is assumed, and that of an unmeasured motion.
_QUIET, _UNMEASURED = (1e-3, 0.02), (0.5, 1.5)


class ImuNoise(NamedTuple):
    gyro_density: float
    accel_density: float
    vibration_mps2: float  # rms, on the worst axis
    flaws: frozenset[Flaw]

    @property
    def usable(self) -> bool:
        return not self.flaws & {Flaw.NO_IMU, Flaw.NOT_1_G}


def judge(imu: Floats, start_s: float, end_s: float) -> ImuNoise:
    """The noise is measured anew in each frame, since it comes and goes with the motors."""
    steps_s = np.diff(np.concatenate([[start_s], imu[:, 0].clip(start_s, end_s), [end_s]]))
    if len(imu) < 3 or steps_s.max() > _LONGEST_GAP_S:
        return ImuNoise(*_UNMEASURED, 0.0, frozenset({Flaw.NO_IMU}))
    # A second difference has six times the variance of white noise, and little of the motion.
    rough = np.sqrt((np.diff(imu[:, 1:], 2, axis=0) ** 2).mean(axis=0) / 6)
    gyro_rps, vibration_mps2 = float(rough[:3].max()), float(rough[3:].max())
    root_s = math.sqrt((imu[-1, 0] - imu[0, 0]) / (len(imu) - 1))
    gyro, accel = _QUIET[0] + gyro_rps * root_s, _QUIET[1] + vibration_mps2 * root_s
    flaws = {Flaw.VIBRATION} if vibration_mps2 > _MOST_VIBRATION_MPS2 else set()
    if np.abs(imu[:, 1:4]).max() > _GYRO_RANGE_RPS:
        gyro, flaws = _UNMEASURED[0], flaws | {Flaw.CLIPPED}
    if np.abs(imu[:, 4:]).max() > _ACCEL_RANGE_MPS2:
        accel, flaws = _UNMEASURED[1], flaws | {Flaw.CLIPPED}
    if not _FELT_G[0] < np.linalg.norm(imu[:, 4:].mean(axis=0)) / GRAVITY_MPS2 < _FELT_G[1]:
        (gyro, accel), flaws = _UNMEASURED, flaws | {Flaw.NOT_1_G}
    return ImuNoise(gyro, accel, vibration_mps2, frozenset(flaws))


def carry(state: Kinematics, imu: Floats, to_s: float) -> tuple[Kinematics, Floats]:
    """The state at `to_s`, and the track there: rows of the time, a rotation's nine and a
    position. With no samples it keeps its velocity and does not turn."""
    if len(imu):
        inner_s = imu[(imu[:, 0] > state.time_s) & (imu[:, 0] < to_s), 0]
        times_s = np.concatenate([[state.time_s], inner_s, [to_s]])
        middles_s = (times_s[1:] + times_s[:-1]) / 2
        felt = np.column_stack([np.interp(middles_s, imu[:, 0], imu[:, i]) for i in range(1, 7)])
        felt -= np.concatenate([state.gyro_bias_rps, state.accel_bias_mps2])
        gravity = state.gravity_mps2
    else:
        times_s, felt, gravity = np.array([state.time_s, to_s]), np.zeros((1, 6)), np.zeros(3)
    track = np.empty((len(times_s), 13))
    track[:, 0], track[0, 1:10], track[0, 10:] = times_s, state.rotation.flat, state.position_m
    velocity = np.array(state.velocity_mps, np.float64)
    _integrate(track, felt, np.array(gravity, np.float64), velocity)
    rotation, position = track[-1, 1:10].reshape(3, 3), track[-1, 10:]
    return Kinematics(to_s, rotation, position, velocity, *state[4:]), track


def deskewed(points_m: Floats, times_s: Floats, track: Floats) -> Floats:
    """Each point placed by the track's pose at its own time."""
    placed = np.empty_like(points_m)
    _place(points_m, times_s, track, placed)
    return placed


def turn(vector_rad: Floats) -> Floats:
    """The rotation about a vector, by its length."""
    return np.reshape(_turn(*vector_rad.tolist()), (3, 3))


def cross_matrix(vector: Floats) -> Floats:
    x, y, z = vector.tolist()
    return np.array([[0, -z, y], [z, 0, -x], [-y, x, 0]])


def levelling(up: Floats) -> Floats:
    """The least rotation that takes `up` to z."""
    x, y, z = up.tolist()
    level = math.hypot(x, y)
    axis = np.array([y / level, -x / level, 0.0] if level else [1.0, 0.0, 0.0])
    return turn(axis * math.atan2(level, z))


def yaw_of(rotation: Floats) -> float:
    """Of a rotation that is nearly about z."""
    return math.atan2(rotation[1, 0] - rotation[0, 1], rotation[0, 0] + rotation[1, 1])


@inline
def _turn(x: float, y: float, z: float) -> tuple[float, ...]:
    angle = max(math.sqrt(x * x + y * y + z * z), 1e-12)
    cos, s, c = math.cos(angle), math.sin(angle) / angle, 2 * (math.sin(angle / 2) / angle) ** 2
    return (
        *(cos + c * x * x, c * x * y - s * z, c * x * z + s * y),
        *(c * x * y + s * z, cos + c * y * y, c * y * z - s * x),
        *(c * x * z - s * y, c * y * z + s * x, cos + c * z * z),
    )


@kernel
def _integrate(track: Floats, felt: Floats, gravity: Floats, velocity: Floats) -> None:
    for i in range(len(felt)):
        old, new, step_s = track[i], track[i + 1], track[i + 1, 0] - track[i, 0]
        by = _turn(felt[i, 0] * step_s, felt[i, 1] * step_s, felt[i, 2] * step_s)
        for row in range(3):
            at, accel = 1 + 3 * row, gravity[row]
            for axis in range(3):
                turned = old[at] * by[axis] + old[at + 1] * by[3 + axis]
                new[at + axis] = turned + old[at + 2] * by[6 + axis]
                accel += (old[at + axis] + new[at + axis]) / 2 * felt[i, 3 + axis]
            new[10 + row] = old[10 + row] + (velocity[row] + accel * step_s / 2) * step_s
            velocity[row] += accel * step_s


@kernel
def _place(points: Floats, times_s: Floats, track: Floats, placed: Floats) -> None:
    at = 0
    for i in range(len(points)):
        while at > 0 and times_s[i] < track[at, 0]:
            at -= 1
        while at < len(track) - 2 and times_s[i] > track[at + 1, 0]:
            at += 1
        share = (times_s[i] - track[at, 0]) / max(track[at + 1, 0] - track[at, 0], 1e-9)
        share = min(max(share, 0.0), 1.0)
        for row in range(3):
            first, second = track[at, 10 + row], track[at + 1, 10 + row]
            for axis in range(3):
                first += track[at, 1 + 3 * row + axis] * points[i, axis]
                second += track[at + 1, 1 + 3 * row + axis] * points[i, axis]
            placed[i, row] = first + share * (second - first)
