"""A multicopter under a position controller, and its estimate of where it is."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from fcvd.arrays import Floats
from fcvd.sim.devices.autopilot.fusion import Fusion, Gnss
from fcvd.sim.world.body import Body
from fcvd.sim.world.ground import Plane
from fcvd.sim.world.movers import GRAVITY_MPS2

_POSITION_GAIN = 0.95
_VELOCITY_GAIN = np.array([2.0, 2.0, 4.0])
_THRUST_LAG_S = np.array([0.12, 0.12, 0.05])
_YAW_LAG_S = 0.06
_MOST_YAW_RATE = math.radians(120)
_CLIMB_INTEGRAL_GAIN = 2.0
_MOST_INTEGRAL_MPS2 = 6.0
_FULL_WIND_M = 2.0  # the wind falls off below this height
_LEVEL_M = 0.3  # by this height it has left the tilt of its footing


class Disturbances(NamedTuple):
    """Sizes are rms, level and then vertical."""

    drag_per_s: float  # for each m/s through the air
    gust_mps2: tuple[float, float]
    position_error_m: tuple[float, float]
    velocity_error_mps: tuple[float, float]
    yaw_error_deg: float


TRACKING = {
    "tuned": Disturbances(0.25, (0.13, 0.08), (0.045, 0.01), (0.02, 0.01), 0.6),
    "loose": Disturbances(0.4, (0.75, 0.9), (0.26, 0.15), (0.25, 0.08), 4.7),
}


class Envelope(NamedTuple):
    speed_mps: float
    climb_mps: float
    descent_mps: float
    acceleration_mps2: float
    yaw_gain: float
    integral_gain: float  # on the level velocity's error
    gustiness: float  # scales the gusts, so that both firmwares track as `TRACKING` is meant to


@dataclass(frozen=True)
class Conditions:
    """What a flight has to put up with, beyond its tracking. By default, nothing."""

    wind_mps: tuple[float, float] = (0.0, 0.0)
    tilt_error_deg: float = 0.0  # rms
    battery_s: float | None = None
    ground: Plane | None = None  # level, under the start, unless given
    footing: Callable[[float, float, float], Plane] | None = None  # else the ground alone
    gnss: Gnss = "good"


@dataclass
class ControlTarget:
    """What the controller is asked for, in the scene frame as the autopilot believes it."""

    position: Floats
    yaw: float
    velocity: Floats = field(default_factory=lambda: np.zeros(3))
    acceleration: Floats = field(default_factory=lambda: np.zeros(3))
    yaw_rate: float = 0.0


def capped(vector: Floats, length: float) -> Floats:
    size = math.hypot(*vector)
    return vector * (length / size) if size > length else vector


class _Wander:
    """Smooth, bounded noise: three slow waves on each channel."""

    def __init__(self, tracking: Disturbances, rng: np.random.Generator) -> None:
        pairs = (tracking.gust_mps2, tracking.position_error_m, tracking.velocity_error_mps)
        sizes = [size for level, up in pairs for size in (level / 2**0.5, level / 2**0.5, up)]
        self._heights = np.array([*sizes, math.radians(tracking.yaw_error_deg)]) * (2 / 3) ** 0.5
        shortest_s = np.array([9.0] * 3 + [20.0] * 3 + [7.0] * 3 + [25.0])
        periods_s = shortest_s[:, None] * (1.0, 1.7, 2.9) * rng.uniform(1, 1.3, (10, 3))
        self._rates, self._phases = math.tau / periods_s, rng.uniform(0, math.tau, (10, 3))

    def at(self, time_s: float) -> Floats:
        return np.sin(self._rates * time_s + self._phases).sum(axis=1) * self._heights


class _TiltError:
    """In the estimate's roll and pitch. Half its power is an offset, and half a slow wave."""

    def __init__(self, rms_deg: float, rng: np.random.Generator) -> None:
        self._size = math.radians(rms_deg)
        self._bearing, self._phase = rng.uniform(0, math.tau, 2).tolist()
        self._rate = math.tau / rng.uniform(15, 30)

    def at(self, time_s: float) -> tuple[float, float]:
        turned = self._rate * time_s + self._phase
        roll = math.cos(self._bearing) + math.cos(turned)
        return self._size * roll, self._size * (math.sin(self._bearing) + math.sin(turned))


class Airframe:
    def __init__(
        self,
        start: Body,
        limits: Envelope,
        tracking: Disturbances,
        bias_m: Floats,
        seed: int,
        conditions: Conditions,
    ) -> None:
        self.velocity, self.acceleration = np.zeros(3), np.zeros(3)
        self.spin = (0.0, 0.0, 0.0)  # how fast the body's three angles change
        self.bias_m, self.yaw_bias = bias_m, 0.0
        self.fusion = Fusion(conditions.gnss, seed)
        self.settling = False  # it is landing, so that a mesh under it can bear it
        self._position = np.array(start[1:4], float)
        self._ground = ground = conditions.ground or Plane(start.z)
        self._footing = conditions.footing or (lambda x, y, z: ground)
        self._floor = self._footing(*start[1:4])
        self._wind_mps = np.array([*conditions.wind_mps, 0.0])
        self._limits, self._drag_per_s = limits, tracking.drag_per_s
        self._integral_gains = np.array([limits.integral_gain] * 2 + [_CLIMB_INTEGRAL_GAIN])
        rng = np.random.default_rng(seed)
        self._wander = _Wander(tracking, rng)
        self._tilt_error = _TiltError(conditions.tilt_error_deg, rng)
        self._thrust = np.zeros(3)
        self._integral: Floats = np.zeros(3)
        self.height_m = 0.0  # over what it stands on, or would
        self.body = self._posed(start.time_s, start.yaw)
        self._estimate(start.time_s)

    def step(self, now_s: float, reference: ControlTarget | None) -> None:
        """With no reference the motors idle, and it drops if it is in the air."""
        before, step_s = self.body, now_s - self.body.time_s
        idle = np.array([0, 0, -GRAVITY_MPS2])
        wanted = self._control(reference, step_s) if reference else idle
        self._thrust += (wanted - self._thrust) * -np.expm1(-step_s / _THRUST_LAG_S)
        air_mps = self._wind_mps * min(self.height_m / _FULL_WIND_M, 1) - self.velocity
        disturbance = self._gust * min(self.height_m, 1) + self._drag_per_s * air_mps
        self.acceleration = self._thrust + disturbance
        self._position += (self.velocity + self.acceleration * (step_s / 2)) * step_s
        self.velocity = self.velocity + self.acceleration * step_s
        self._meet_floor(before)
        yaw_rate = self._yaw_rate(reference, step_s) if reference and self.height_m else 0.0
        self.body = body = self._posed(now_s, before.yaw + yaw_rate * step_s)
        tilting = (body.roll - before.roll) / step_s, (body.pitch - before.pitch) / step_s
        self.spin = (*tilting, yaw_rate)
        self._estimate(now_s)

    def _meet_floor(self, before: Body) -> None:
        """In flight it passes through a mesh, as through any obstacle."""
        if self.height_m:
            near = self.settling or (self._floor != self._ground and self.height_m < _FULL_WIND_M)
            self._floor = self._footing(*before[1:4]) if near else self._ground
        x, y, z = self._position.tolist()
        self.height_m = max(z - self._floor.z_at(x, y), 0.0)
        if not self.height_m:
            self._position[:] = before.x, before.y, self._floor.z_at(before.x, before.y)
            self.velocity, self.acceleration, self._thrust, self._integral = np.zeros((4, 3))

    def _posed(self, now_s: float, yaw: float) -> Body:
        """Its up is along the thrust in the air, and square to its footing on that."""
        east, north, up = self._thrust.tolist()
        lift = max(up + GRAVITY_MPS2, 1.0)
        standing = max(1 - self.height_m / _LEVEL_M, 0.0) * lift
        east -= standing * self._floor.rise_east
        north -= standing * self._floor.rise_north
        forward = east * math.cos(yaw) + north * math.sin(yaw)
        left = north * math.cos(yaw) - east * math.sin(yaw)
        roll, pitch = -math.atan2(left, math.hypot(forward, lift)), math.atan2(forward, lift)
        x, y, z = self._position.tolist()
        return Body(now_s, x, y, z, roll, pitch, math.remainder(yaw, math.tau))

    def jump(self, step_m: Floats, yaw: float) -> None:
        self.bias_m, self.yaw_bias = self.bias_m + step_m, self.yaw_bias + yaw
        self._estimate(self.body.time_s)

    def reset(self, step: Floats) -> None:
        """Step the estimate's position, velocity and yaw, but not the sensors'."""
        self.fusion.error = self.fusion.error + step
        self._estimate(self.body.time_s)

    def _estimate(self, now_s: float) -> None:
        noise = self._wander.at(now_s)
        self._gust = noise[:3] * self._limits.gustiness
        noise[3:6] += self.bias_m
        noise[6:9] *= min(self.height_m + 0.1, 1)
        noise[9] += self.yaw_bias
        error = self.fusion.step(now_s, noise[3:])
        self.believed_position = self._position + error[:3]
        self.believed_velocity = self.velocity + error[3:6]
        self.believed_yaw = self.body.yaw + float(error[6])
        roll_error, pitch_error = self._tilt_error.at(now_s)
        self.believed_tilt = self.body.roll + roll_error, self.body.pitch + pitch_error

    def _control(self, reference: ControlTarget, step_s: float) -> Floats:
        limits = self._limits
        error_m = reference.position - self.believed_position
        velocity = capped(reference.velocity + _POSITION_GAIN * error_m, limits.speed_mps)
        velocity[2] = min(max(velocity[2], -limits.descent_mps), limits.climb_mps)
        lag_mps = velocity - self.believed_velocity
        wanted = reference.acceleration + _VELOCITY_GAIN * lag_mps + self._integral
        if math.hypot(*wanted) < limits.acceleration_mps2:  # or it would wind up
            grown = self._integral + self._integral_gains * lag_mps * step_s
            self._integral = capped(grown, _MOST_INTEGRAL_MPS2)
        if not self.fusion.valid:  # it can only hold itself level, as well as it knows level
            self._integral[:2] = 0.0
            wanted[:2] = GRAVITY_MPS2 * np.array(self._tilt_error.at(self.body.time_s))
        return capped(wanted, limits.acceleration_mps2)

    def _yaw_rate(self, reference: ControlTarget, step_s: float) -> float:
        error = math.remainder(reference.yaw - self.believed_yaw, math.tau)
        wanted = reference.yaw_rate + self._limits.yaw_gain * error
        wanted = min(max(wanted, -_MOST_YAW_RATE), _MOST_YAW_RATE)
        return self.spin[2] + (wanted - self.spin[2]) * -math.expm1(-step_s / _YAW_LAG_S)
