"""How well the vehicle follows its reference, and how fast the reference may therefore go."""

import math
from collections import deque

from fcvd.flight.messages import Inputs, Setpoint

_SLOW_M, _WAIT_M, _LOST_M = 0.6, 1.5, 3.0
_SLOW_RAD, _WAIT_RAD = math.radians(12.0), math.radians(35.0)
_ECHO_M, _ECHO_AGE_S = 0.75, 0.5
_LOST_S = 1.5
_MEMORY_S = 20


class Tracking:
    def __init__(self) -> None:
        self.error_m = 0.0
        self.rate = 1.0
        self.lost = False
        self._peaks: deque[float] = deque([0.0], maxlen=_MEMORY_S)  # one for each second
        self._second = 0
        self._astray_s = 0.0

    @property
    def recent_error_m(self) -> float:
        return max(self._peaks)

    def update(self, inputs: Inputs, setpoint: Setpoint, step_s: float, on_plan: bool) -> None:
        """The error counts towards the planner's margin only `on_plan`, not while taking over."""
        motion = inputs.motion
        if motion is None:
            return
        self.error_m = math.dist(motion.position_enu_m, setpoint.position_enu_m)
        yaw_error_rad = abs(math.remainder(motion.yaw_rad - setpoint.yaw_rad, math.tau))
        by_distance = (_WAIT_M - self.error_m) / (_WAIT_M - _SLOW_M)
        by_yaw = (_WAIT_RAD - yaw_error_rad) / (_WAIT_RAD - _SLOW_RAD)
        self.rate = max(min(by_distance, by_yaw, 1.0), 0.0)
        if int(inputs.time_s) != self._second:
            self._second = int(inputs.time_s)
            self._peaks.append(0.0)
        if on_plan:
            self._peaks[-1] = max(self._peaks[-1], self.error_m)

        astray = self.error_m > _LOST_M
        if inputs.echo_enu_m:  # ArduPilot drops a setpoint outside its fence without a word
            allowed_m = _ECHO_M + _ECHO_AGE_S * math.hypot(*setpoint.velocity_enu_mps)
            astray |= math.dist(inputs.echo_enu_m, setpoint.position_enu_m) > allowed_m
        self._astray_s = self._astray_s + step_s if astray else 0.0
        self.lost = self._astray_s > _LOST_S
