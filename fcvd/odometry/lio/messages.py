"""What goes into the odometer, and what comes out."""

from dataclasses import dataclass, field
from enum import Enum
from typing import NamedTuple

import numpy as np

from fcvd.arrays import Floats

GRAVITY_MPS2 = 9.80665
MID360_IMU_M = (0.011, 0.02329, -0.04412)  # in the lidar's frame
NO_IMU: Floats = np.empty((0, 7))


class Aid(NamedTuple):
    """The lidar's pose by another source. Only its changes count, so it may have any offset."""

    rotation: Floats
    position_m: Floats
    wander_m: float  # how far that offset moves in a second, rms


class LidarFrame(NamedTuple):
    """All that was measured up to `end_s`, on one clock and in the lidar's axes."""

    end_s: float
    points_m: Floats  # (n, 3). Misses at zero, and points that are not finite, are dropped
    times_s: Floats | None = None  # (n,); None if the points are already deskewed to `end_s`
    imu: Floats = NO_IMU  # (m, 7): time, rad/s, then m/s² with +9.81 upward at rest
    aid: Aid | None = None  # at `end_s`


class Seed(NamedTuple):
    """The lidar's state at the end of the first frame, in a frame whose z is up."""

    rotation: Floats
    position_m: Floats
    velocity_mps: Floats


class Trust(Enum):
    GOOD = "good"  # the surroundings hold the pose in every direction
    COASTING = "coasting"  # they do not, but the IMU has not had the time to stray
    AIDED = "aided"  # they do not, and the aid stands in
    LOST = "lost"  # for good: only a new odometer finds a pose again


class Flaw(Enum):
    WEAK = "the surroundings are too bare"
    MISMATCH = "the points do not fit the map"
    NO_IMU = "IMU samples are missing"
    CLIPPED = "the IMU is at the end of its range"
    VIBRATION = "the IMU vibrates"
    NOT_1_G = "the IMU does not feel 1 g"
    CLOCK = "the lidar's clock jumped"


class Kinematics(NamedTuple):
    """The IMU's state, with all that it takes to carry it on."""

    time_s: float
    rotation: Floats  # its columns are the lidar's axes
    position_m: Floats
    velocity_mps: Floats
    gyro_bias_rps: Floats
    accel_bias_mps2: Floats
    gravity_mps2: Floats


@dataclass(frozen=True)
class Fix:
    """The lidar at the end of a frame. The frame of reference is the seed's. Without a seed it is
    the first pose, levelled if there is an IMU."""

    imu: Kinematics
    position_m: Floats
    covariance_m2: Floats  # (3, 3), with all the drift since the start
    yaw_variance_rad2: float
    velocity_variance_m2ps2: float  # in the worst direction
    trust: Trust
    flaws: frozenset[Flaw]
    vibration_mps2: float
    work_s: float  # counted, for a development machine
    points_m: Floats = field(repr=False)  # deskewed, in the lidar's frame at `time_s`

    @property
    def time_s(self) -> float:
        return self.imu.time_s

    @property
    def rotation(self) -> Floats:
        return self.imu.rotation

    @property
    def velocity_mps(self) -> Floats:
        return self.imu.velocity_mps

    @property
    def sigma_m(self) -> float:
        """The position's standard deviation in the worst direction."""
        return float(np.linalg.eigvalsh(self.covariance_m2)[-1]) ** 0.5
