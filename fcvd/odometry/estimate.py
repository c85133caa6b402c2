"""The autopilot's estimate in the site frame, and setpoints back in its own."""

import math
from collections.abc import Callable

import numpy as np

from fcvd.arrays import Floats
from fcvd.flight.messages import Motion, Setpoint, Vector
from fcvd.geometry.geodesy import LocalFrame, SiteFrame
from fcvd.odometry.poses import PoseHistory, Quaternion
from fcvd_drivers.mavlink.state import Attitude, Position

# Both firmwares reset their yaw in the first climb, and 2° turn a return at 10 m by 0.35 m.
_JUMP_M, _JUMP_RAD = 0.25, math.radians(2.0)
# What may hide between two samples.
_UNSEEN_ACCEL_MPS2, _UNSEEN_TURN_RPS, _UNSEEN_TURN_RPS2 = 2.0, 1.0, 10.0
_FURTHEST_AHEAD_S = 0.2
_BASE_M = 50.0
_TRIM_RPS = math.radians(0.5)  # slow enough to leave the turn rate as planned

Matrix = tuple[float, float, float, float]


class _Placement:
    """The firmware's projection, made linear about a point. Within 500 m of it that is true to
    5 cm, and the two directions are exact inverses everywhere."""

    def __init__(self, local: LocalFrame, site: SiteFrame, about_enu_m: Vector) -> None:
        probes = np.array(about_enu_m) + _BASE_M * np.array([[0, 0, 0], [1, 0, 0], [0, 1, 0]])
        ned = local.to_ned(site.to_geodetic(probes))
        to_ned = (ned[1:, :2] - ned[0, :2]).T / _BASE_M
        self.to_ned: Matrix = _flat(to_ned)
        self.to_enu: Matrix = _flat(np.linalg.inv(to_ned))
        self.zero_enu_m = _add(about_enu_m, _turn(self.to_enu, ned[0].tolist()), -1.0)


class Estimate:
    """A step in the estimate is no motion. It goes into `shift_m`, so the vehicle, the map and
    the target stay where they are in the site frame, and setpoints step with the estimate."""

    def __init__(self, on_pose: Callable[[float, Vector, Quaternion], None]) -> None:
        self.poses = PoseHistory()
        self.shift_m: Vector = (0.0, 0.0, 0.0)
        self.jumped_s = -math.inf
        self._on_pose = on_pose
        self._placement: _Placement | None = None
        self._position: Position | None = None
        self._attitude: Attitude | None = None
        self._enu_m: Vector = (0.0, 0.0, 0.0)
        self._velocity: Vector = (0.0, 0.0, 0.0)
        self._yaw_jump_rad = self._trim_rad = self._trimmed_s = 0.0

    @property
    def adrift_m(self) -> float:
        """How far the pose is from where the autopilot believes it is."""
        return math.hypot(*self.shift_m)

    def place(self, local: LocalFrame, site: SiteFrame, about_enu_m: Vector, same: bool) -> None:
        """With `same`, the site frame is the one that was in use, and must not be seen to move."""
        self._placement = _Placement(local, site, about_enu_m)
        if not same:
            self._position = None
            self.poses.clear()

    def update(self, samples: list[Position | Attitude], armed: bool, now_s: float) -> None:
        if not armed:
            self.shift_m = (0.0, 0.0, 0.0)
        if self._placement is None:
            return
        for sample in samples:
            if isinstance(sample, Position):
                self._move(sample, self._placement, armed, now_s)
            else:
                self._rotate(sample, armed, now_s)

    def trim(self, wanted_rad: float, now_s: float) -> None:
        """Ease a correction into the yaw that is reported, and out of the yaw that is asked for."""
        most_rad, self._trimmed_s = _TRIM_RPS * min(now_s - self._trimmed_s, 0.1), now_s
        self._trim_rad += min(max(wanted_rad - self._trim_rad, -most_rad), most_rad)

    def take_yaw_jump_rad(self) -> float:
        jump, self._yaw_jump_rad = self._yaw_jump_rad, 0.0
        return jump

    def motion(self, now_s: float) -> Motion | None:
        position, attitude = self._position, self._attitude
        if position is None or attitude is None:
            return None
        position_age_s, attitude_age_s = now_s - position.time_s, now_s - attitude.time_s
        yaw = attitude.yaw_rad + attitude.yaw_rate_rps * min(attitude_age_s, _FURTHEST_AHEAD_S)
        return Motion(
            _add(self._enu_m, self._velocity, min(position_age_s, _FURTHEST_AHEAD_S)),
            self._velocity,
            attitude.roll_rad,
            math.remainder(math.pi / 2 - yaw + self._trim_rad, math.tau),
            -attitude.yaw_rate_rps,
            max(position_age_s, attitude_age_s),
        )

    def to_enu(self, ned_m: Vector) -> Vector | None:
        if self._placement is None:
            return None
        origin = _add(self._placement.zero_enu_m, self.shift_m)
        return _add(origin, _turn(self._placement.to_enu, ned_m))

    def site_to_ned(self, enu_m: Vector) -> Vector:
        """A place, whatever steps the estimate has made."""
        assert self._placement
        return _turn(self._placement.to_ned, _add(enu_m, self._placement.zero_enu_m, -1.0))

    def to_ned(self, setpoint: Setpoint) -> tuple[Vector, Vector, Vector, float, float]:
        assert self._placement, "a setpoint follows from a motion"
        matrix, origin = self._placement.to_ned, _add(self._placement.zero_enu_m, self.shift_m)
        return (
            _turn(matrix, _add(setpoint.position_enu_m, origin, -1.0)),
            _turn(matrix, setpoint.velocity_enu_mps),
            _turn(matrix, setpoint.acceleration_enu_mps2),
            math.remainder(math.pi / 2 - setpoint.yaw_rad + self._trim_rad, math.tau),
            -setpoint.yaw_rate_rps,
        )

    def _move(self, sample: Position, placement: _Placement, armed: bool, now_s: float) -> None:
        step_s = _step_s(self._position, sample)
        if step_s is not None and step_s <= 0:
            return
        origin = _add(placement.zero_enu_m, self.shift_m)
        enu_m = _add(origin, _turn(placement.to_enu, sample.ned_m))
        velocity = _turn(placement.to_enu, sample.velocity_ned_mps)
        if armed and step_s is not None:
            expected = _add(self._enu_m, _add(self._velocity, velocity), step_s / 2)
            if math.dist(enu_m, expected) > _JUMP_M + _UNSEEN_ACCEL_MPS2 * step_s**2:
                self.shift_m = _add(self.shift_m, _add(expected, enu_m, -1.0))
                enu_m, self.jumped_s = expected, now_s
        self._position, self._enu_m, self._velocity = sample, enu_m, velocity

    def _rotate(self, sample: Attitude, armed: bool, now_s: float) -> None:
        last = self._attitude
        step_s = _step_s(last, sample)
        if step_s is not None and step_s <= 0:
            return
        self._attitude = sample
        if armed and last and step_s is not None:
            turned = step_s * (last.yaw_rate_rps + sample.yaw_rate_rps) / 2
            jump = math.remainder(sample.yaw_rad - last.yaw_rad - turned, math.tau)
            if abs(jump) > _JUMP_RAD + min(_UNSEEN_TURN_RPS2 * step_s, _UNSEEN_TURN_RPS) * step_s:
                self._yaw_jump_rad -= jump
                self.jumped_s = now_s
        if self._position and abs(sample.time_s - self._position.time_s) <= _FURTHEST_AHEAD_S:
            enu_m = _add(self._enu_m, self._velocity, sample.time_s - self._position.time_s)
            tilt, yaw = (sample.roll_rad, -sample.pitch_rad), math.pi / 2 - sample.yaw_rad
            self._record(sample.time_s, enu_m, tilt, yaw)

    def _record(self, time_s: float, enu_m: Vector, tilt: tuple[float, float], yaw: float) -> None:
        self.poses.add(time_s, enu_m, quaternion(*tilt, yaw + self._trim_rad))
        self._on_pose(time_s, enu_m, quaternion(*tilt, yaw))  # sweeps get their own trim


def rotation(wxyz: Quaternion) -> tuple[Vector, Vector, Vector]:
    w, x, y, z = wxyz
    return (
        (1 - 2 * (y * y + z * z), 2 * (x * y - w * z), 2 * (x * z + w * y)),
        (2 * (x * y + w * z), 1 - 2 * (x * x + z * z), 2 * (y * z - w * x)),
        (2 * (x * z - w * y), 2 * (y * z + w * x), 1 - 2 * (x * x + y * y)),
    )


def _step_s(last: Position | Attitude | None, sample: Position | Attitude) -> float | None:
    """Zero or less for a sample out of order; None after a reboot, or with nothing before."""
    if last is None or sample.boot_ms < last.boot_ms - 5000:
        return None
    return (sample.boot_ms - last.boot_ms) / 1e3


def quaternion(roll: float, pitch: float, yaw: float) -> Quaternion:
    cr, sr = math.cos(roll / 2), math.sin(roll / 2)
    cp, sp = math.cos(pitch / 2), math.sin(pitch / 2)
    cy, sy = math.cos(yaw / 2), math.sin(yaw / 2)
    return (
        cr * cp * cy + sr * sp * sy,
        sr * cp * cy - cr * sp * sy,
        cr * sp * cy + sr * cp * sy,
        cr * cp * sy - sr * sp * cy,
    )


def _flat(matrix: Floats) -> Matrix:
    a, b, c, d = matrix.ravel().tolist()
    return a, b, c, d


def _turn(matrix: Matrix, vector: Vector) -> Vector:
    """Between north, east, down and east, north, up. Plain floats: numpy is slower at this size."""
    a, b, c, d = matrix
    x, y, z = vector
    return a * x + b * y, c * x + d * y, -z


def _add(first: Vector, second: Vector, scale: float = 1.0) -> Vector:
    return first[0] + scale * second[0], first[1] + scale * second[1], first[2] + scale * second[2]
