"""The error-state Kalman filter: the IMU's state, the aid's offset, and their covariance."""

import math
from dataclasses import dataclass, replace

import numpy as np

from fcvd.arrays import Floats
from fcvd.odometry.lio.inertial import ImuNoise, carry, cross_matrix, turn, yaw_of
from fcvd.odometry.lio.messages import GRAVITY_MPS2, Aid, Kinematics

# The error's parts. Its turn is about the map's axes.
TURN, SHIFT, VELOCITY, _GYRO, _ACCEL, GRAVITY = (slice(at, at + 3) for at in range(0, 18, 3))
_OFFSET, SIZE = slice(18, 22), 22  # the aid's yaw and position, less ours
_GYRO_BIAS_RPS, _ACCEL_BIAS_MPS2 = 0.02, 0.2
_GYRO_WALK, _ACCEL_WALK, _GRAVITY_WALK = 5e-5, 1e-3, 1e-4  # in a second
_AID_NOISE = np.array([0.02, 0.05, 0.05, 0.05])
_AID_RAD_PER_M = 0.3  # its heading wanders with its position
_AID_JUMP = 25.0  # a chi-square of four degrees


@dataclass(frozen=True)
class Kalman:
    state: Kinematics
    covariance: Floats
    offset: Floats | None = None

    @classmethod
    def at_start(cls, state: Kinematics, speed_mps: float, tilt_rad: float) -> "Kalman":
        """The first pose defines the map, so it is where gravity points that is in doubt."""
        sigmas = np.zeros(SIZE)
        sigmas[VELOCITY], sigmas[_GYRO] = speed_mps, _GYRO_BIAS_RPS
        sigmas[_ACCEL] = _ACCEL_BIAS_MPS2
        sigmas[GRAVITY] = GRAVITY_MPS2 * tilt_rad, GRAVITY_MPS2 * tilt_rad, 0.02
        return cls(state, np.diag(sigmas**2))

    def sigma(self, part: slice) -> float:
        """In the worst direction."""
        return math.sqrt(max(np.linalg.eigvalsh(self.covariance[part, part])[-1], 0.0))

    def predicted(self, imu: Floats, noise: ImuNoise, to_s: float) -> tuple["Kalman", Floats]:
        """Also gives the track, as `carry` does."""
        old, span_s, eye = self.state, to_s - self.state.time_s, np.eye(3)
        new, track = carry(old, imu, to_s)
        step = np.eye(SIZE)
        step[SHIFT, VELOCITY] = span_s * eye
        if len(imu):
            turned = span_s * track[:, 1:10].mean(axis=0).reshape(3, 3)
            felt = cross_matrix(new.velocity_mps - old.velocity_mps - span_s * old.gravity_mps2)
            step[TURN, _GYRO] = -turned
            step[VELOCITY, TURN], step[VELOCITY, _GYRO] = -felt, felt @ turned / 2
            step[VELOCITY, _ACCEL], step[VELOCITY, GRAVITY] = -turned, span_s * eye
            for part in (TURN, _ACCEL, GRAVITY):
                step[SHIFT, part] = step[VELOCITY, part] * span_s / 2
        accel = noise.accel_density
        densities = [noise.gyro_density, accel * span_s / math.sqrt(3), accel]
        densities += [_GYRO_WALK, _ACCEL_WALK, _GRAVITY_WALK]
        added = np.diag(np.append(np.repeat(densities, 3), np.zeros(4)) ** 2 * span_s)
        added[SHIFT, VELOCITY] = added[VELOCITY, SHIFT] = (accel * span_s) ** 2 / 2 * eye
        return Kalman(new, step @ self.covariance @ step.T + added, self.offset), track

    def aided(self, aid: Aid | None, span_s: float) -> "Kalman":
        """While the lidar holds the pose, this only moves the offset. An aid that is new, or that
        has jumped, is taken as it comes."""
        if aid is None:
            return replace(self, offset=None)
        state, covariance = self.state, self.covariance.copy()
        seen = np.array([yaw_of(aid.rotation @ state.rotation.T), *aid.position_m])
        seen[1:] -= state.position_m
        rows = np.zeros((4, SIZE))
        rows[:, 2:6] = np.eye(4)
        if self.offset is not None:
            wander = aid.wander_m * np.array([_AID_RAD_PER_M, 1, 1, 1])
            covariance[_OFFSET, _OFFSET] += np.diag(wander**2 * span_s)
            both, surprise = rows.copy(), seen - self.offset
            both[:, _OFFSET], surprise[0] = np.eye(4), math.remainder(surprise[0], math.tau)
            weight = np.linalg.inv(both @ covariance @ both.T + np.diag(_AID_NOISE**2))
            if surprise @ weight @ surprise < _AID_JUMP:
                gain = covariance @ both.T @ weight
                return self.corrected(gain @ surprise, covariance - gain @ both @ covariance)
        step = np.eye(SIZE)
        step[_OFFSET] = -rows
        covariance = step @ covariance @ step.T
        covariance[_OFFSET, _OFFSET] += np.diag(_AID_NOISE**2)
        return Kalman(state, covariance, seen)

    def corrected(self, error: Floats, covariance: Floats) -> "Kalman":
        old = self.state
        left, _, right = np.linalg.svd(turn(error[TURN]) @ old.rotation)
        rest = (
            value + error[at : at + 3] for value, at in zip(old[2:], range(3, 18, 3), strict=True)
        )
        offset = None if self.offset is None else self.offset + error[_OFFSET]
        state = Kinematics(old.time_s, left @ right, *rest)
        return Kalman(state, (covariance + covariance.T) / 2, offset)
