"""Sends the lidar's pose to the autopilot, carried on to the present by the IMU."""

import math

import numpy as np

from fcvd.arrays import Floats
from fcvd.daemon.odometry.frames import FrameCutter
from fcvd.odometry.anchor import Placed, SiteAnchor, about_up, airframe_of
from fcvd.odometry.corrected import CorrectedEstimate, wxyz_of
from fcvd.odometry.deskew import Mount
from fcvd.odometry.lio.inertial import carry, judge
from fcvd.odometry.lio.messages import MID360_IMU_M, Fix, Flaw
from fcvd_drivers.mavlink.outside_pose import OutsidePose, PoseLink

_EVERY_S = 0.09  # PX4 needs 5 Hz, and the autopilot may pass each one on to the radio
_OLDEST_IMU_S, _JUDGED_S = 0.1, 0.15
_ENU_TO_NED = np.array([[0, 1, 0], [1, 0, 0], [0, 0, -1]])
_FLU_TO_FRD = np.diag([1, -1, -1])


class PoseFeed:
    def __init__(
        self, link: PoseLink, estimate: CorrectedEstimate, frames: FrameCutter, mount: Mount
    ) -> None:
        self._link, self._estimate, self._frames, self._mount = link, estimate, frames, mount
        self.sent_s = -math.inf

    def send(self, fix: Fix, anchor: SiteAnchor, doubt_m: float, resets: int, now_s: float) -> None:
        """`doubt_m` is that of the anchor. A pose that the IMU cannot bring up to date is not
        sent at all: PX4 takes the time of arrival for its stamp."""
        imu = self._frames.imu
        if now_s - self.sent_s < _EVERY_S or not len(imu) or now_s - imu[-1, 0] > _OLDEST_IMU_S:
            return
        since_s = min(fix.time_s, now_s - _JUDGED_S)
        imu = imu[imu[:, 0] > since_s - _EVERY_S / 4]
        noise = judge(imu, since_s, imu[-1, 0])
        if noise.flaws - {Flaw.VIBRATION}:
            return
        self.sent_s, age_s = now_s, max(now_s - fix.time_s, 0.0)
        state = carry(fix.imu, imu, fix.time_s + age_s)[0]
        added_m2 = (
            doubt_m**2
            + (fix.velocity_variance_m2ps2 + noise.accel_density**2 * age_s / 3) * age_s**2
        )
        lidar = Placed(state.rotation, state.position_m - state.rotation @ MID360_IMU_M)
        body = airframe_of(lidar, self._mount)
        rotation, position_m = anchor.to_site(body)
        to_ned = _ENU_TO_NED @ about_up(anchor.turn_rad)
        pose = OutsidePose(
            now_s,
            self._estimate.site_to_ned(_floats(position_m)),
            wxyz_of(_ENU_TO_NED @ rotation @ _FLU_TO_FRD),
            _floats(state.velocity_mps @ body.rotation @ _FLU_TO_FRD),
            _floats(np.diag(to_ned @ fix.covariance_m2 @ to_ned.T) + added_m2),
            fix.yaw_variance_rad2,
            fix.velocity_variance_m2ps2,
            resets,
        )
        self._link.send(pose)


def _floats(vector: Floats) -> tuple[float, float, float]:
    x, y, z = vector.tolist()
    return x, y, z
