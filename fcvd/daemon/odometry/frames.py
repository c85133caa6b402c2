"""Cuts the lidar's packets into the odometer's frames."""

import math

import numpy as np

from fcvd.arrays import Floats
from fcvd.odometry.lio.messages import NO_IMU
from fcvd_drivers.mid360.stream import Shots

_FRAME_S = 0.09  # three ticks
_LONGEST_S = 0.15  # an odometer that is behind gets only the newest points, but every IMU sample
_IMU_SAMPLES = 600


class FrameCutter:
    def __init__(self) -> None:
        self.imu: Floats = NO_IMU  # the newest samples
        self._shots: list[Shots] = []
        self._newest_s = self._cut_s = -math.inf

    @property
    def is_due(self) -> bool:
        return bool(self._shots) and self._newest_s >= self._cut_s + _FRAME_S

    def add(self, shots: Shots, imu: Floats) -> None:
        self._newest_s = max(self._newest_s, float(shots.times_s.max()))
        since_s = self._newest_s - _LONGEST_S
        self._shots = [each for each in (*self._shots, shots) if each.times_s[-1] > since_s]
        self.imu = np.concatenate([self.imu[-_IMU_SAMPLES:], imu])

    def cut(self) -> tuple[float, Shots, Floats]:
        """The frame's end, its packets and its IMU samples."""
        times_s, rows = map(np.concatenate, zip(*self._shots, strict=True))
        kept = times_s > self._newest_s - _LONGEST_S
        imu = self.imu[self.imu[:, 0] > self._cut_s - _FRAME_S / 4]
        self._shots, self._cut_s = [], self._newest_s
        return self._cut_s, Shots(times_s[kept], rows[kept]), imu
