"""The autopilot's estimate, moved onto the lidar's pose.

The autopilot gives the motion between two of the lidar's poses. When those stop, the last
correction stays, so the pose falls back on the autopilot's without a step.
"""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy.spatial.transform import Rotation

from fcvd.arrays import Floats
from fcvd.flight.messages import Motion, Setpoint, Vector
from fcvd.geometry.geodesy import LocalFrame, SiteFrame
from fcvd.odometry.anchor import Placed, SiteAnchor, about_up
from fcvd.odometry.estimate import Estimate, quaternion
from fcvd.odometry.lio.inertial import yaw_of
from fcvd.odometry.poses import PoseHistory, Quaternion, Series
from fcvd_drivers.mavlink.state import Attitude, Position

_EASE_S, _EASE_MPS, _EASE_RPS = 0.3, 0.5, math.radians(10.0)
_EASE_VELOCITY_S, _FRESH_S = 0.6, 0.5


class CorrectedEstimate(Estimate):
    """The map and the photos get a correction at once. Setpoints ease into it."""

    def __init__(self, on_pose: Callable[[float, Vector, Quaternion], None]) -> None:
        super().__init__(on_pose)
        self.anchor: SiteAnchor | None = None
        self.site: SiteFrame | None = None
        self.attitude: Attitude | None = None  # the newest, even while there is no position
        self._own = PoseHistory()  # the autopilot's, less its steps
        self._own_velocities = Series(3)
        self._offset_mps: Floats = np.zeros(3)  # eased; it fades when the lidar's poses stop
        self._wanted_mps: Floats = np.zeros(3)
        self._corrected_s = -math.inf
        self._offset_m: Floats = np.zeros(3)
        self._eased_m: Floats = np.zeros(3)
        self._turn: Floats = np.eye(3)
        self._turn_wxyz: Quaternion = (1.0, 0.0, 0.0, 0.0)
        self._eased_rad = self._steps_rad = self._eased_s = 0.0
        self._armed = False

    @property
    def adrift_m(self) -> float:
        return math.hypot(*(self._offset_m + self.shift_m))

    def place(self, local: LocalFrame, site: SiteFrame, about_enu_m: Vector, same: bool) -> None:
        super().place(local, site, about_enu_m, same)
        if not same:
            self._own.clear()
        if not same and self.anchor and self.site:
            pivot_enu_m = site.to_enu(self.site.to_geodetic(self.anchor.pivot_enu_m))
            self.anchor = self.anchor._replace(pivot_enu_m=pivot_enu_m)
        self.site = site

    def update(self, samples: list[Position | Attitude], armed: bool, now_s: float) -> None:
        self._armed = armed
        self.attitude = next((s for s in samples[::-1] if isinstance(s, Attitude)), self.attitude)
        super().update(samples, armed, now_s)

    def own_pose(self, time_s: float) -> Placed | None:
        if not self._own.covers(time_s, time_s):
            return None
        positions_m, rotations = self._own.at(np.array([time_s]))
        return Placed(rotations[0], positions_m[0])

    def pose(self, time_s: float) -> Placed | None:
        own = self.own_pose(time_s)
        return own and Placed(self._turn @ own.rotation, own.position_m + self._offset_m)

    def correct(self, time_s: float, pose: Placed, velocity_mps: Floats) -> None:
        """These are the airframe's at that time, in the site frame."""
        if own := self.own_pose(time_s):
            self._corrected_s = time_s
            self._wanted_mps = velocity_mps - self._own_velocities.at(np.array([time_s]))[0]
            self._offset_m = pose.position_m - own.position_m
            self._turn = pose.rotation @ own.rotation.T
            if not self._armed:  # or it would hide a wrong lidar.mount_deg from the check
                self._turn = about_up(yaw_of(self._turn))
            self._turn_wxyz = wxyz_of(self._turn)

    def trim(self, wanted_rad: float, now_s: float) -> None:
        """The lidar's heading needs no compass, so this only eases."""
        step_s, self._eased_s = min(now_s - self._eased_s, 0.1), now_s
        left_m = self._offset_m - self._eased_m
        left_rad = math.remainder(yaw_of(self._turn) - self._eased_rad, math.tau)
        if self._armed:
            left_m *= step_s / max(_EASE_S, math.hypot(*left_m) / _EASE_MPS)
            left_rad *= step_s / max(_EASE_S, abs(left_rad) / _EASE_RPS)
        self._eased_m, self._eased_rad = self._eased_m + left_m, self._eased_rad + left_rad
        wanted_mps = self._wanted_mps * (now_s - self._corrected_s < _FRESH_S)
        self._offset_mps += (wanted_mps - self._offset_mps) * step_s / _EASE_VELOCITY_S
        self._trim_rad = self._eased_rad - self._steps_rad

    def motion(self, now_s: float) -> Motion | None:
        own = super().motion(now_s)
        return own and replace(
            own,
            position_enu_m=_plus(own.position_enu_m, self._offset_m),
            velocity_enu_mps=_plus(own.velocity_enu_mps, self._offset_mps),
        )

    def to_enu(self, ned_m: Vector) -> Vector | None:
        own_m = super().to_enu(ned_m)
        return own_m and _plus(own_m, self._eased_m)

    def to_ned(self, setpoint: Setpoint) -> tuple[Vector, Vector, Vector, float, float]:
        own_m = _plus(setpoint.position_enu_m, -self._eased_m)
        own_mps = _plus(setpoint.velocity_enu_mps, -self._offset_mps)
        return super().to_ned(replace(setpoint, position_enu_m=own_m, velocity_enu_mps=own_mps))

    def _record(self, time_s: float, enu_m: Vector, tilt: tuple[float, float], yaw: float) -> None:
        """A step in yaw is absorbed too, since the true heading is known."""
        self._steps_rad += self.take_yaw_jump_rad()
        own = quaternion(*tilt, yaw - self._steps_rad)
        self._own.add(time_s, enu_m, own)
        self._own_velocities.add((time_s, *self._velocity))
        corrected = _plus(enu_m, self._offset_m), _product(self._turn_wxyz, own)
        self.poses.add(time_s, *corrected)
        self._on_pose(time_s, *corrected)


def wxyz_of(rotation: Floats) -> Quaternion:
    x, y, z, w = Rotation.from_matrix(rotation).as_quat().tolist()
    return w, x, y, z


def _plus(vector: Vector, offset: Floats) -> Vector:
    x, y, z = (offset + vector).tolist()
    return x, y, z


def _product(first: Quaternion, second: Quaternion) -> Quaternion:
    (a, b, c, d), (w, x, y, z) = first, second
    return (
        a * w - b * x - c * y - d * z,
        a * x + b * w + c * z - d * y,
        a * y - b * z + c * w + d * x,
        a * z + b * y - c * x + d * w,
    )
