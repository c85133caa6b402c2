"""How each firmware lets a companion keep it from arming."""

import math
from collections.abc import Callable, Mapping

from fcvd.sim.devices.autopilot.link import AUTOPILOT, Message, mav, sender_of

_AUTHORIZE = 3001
_RETRIES, _RETRY_S = 3, 0.5
_SCRIPT_TIMEOUT_S, _PROXIMITY_TIMEOUT_S, _ODOMETRY_TIMEOUT_S = 2.0, 0.5, 0.3
_NEAREST_CM = 60


class Authorization:
    """PX4's. An attempt to arm asks on every link, and waits for the answer."""

    def __init__(self, parameters: Mapping[str, float], send: Callable[[Message], None]) -> None:
        self._parameters, self._send = parameters, send
        self._valid_until_s = self._asked_s = -math.inf
        self._waiting: Callable[[bool], None] | None = None
        self._sent = _RETRIES + 1

    def needed(self, now_s: float) -> bool:
        return bool(self._parameters["COM_ARM_AUTH_REQ"]) and now_s > self._valid_until_s

    def ask(self, now_s: float, then: Callable[[bool], None]) -> None:
        if self._waiting:
            then(False)
            return
        self._asked_s, self._sent, self._waiting = now_s, 0, then
        if self._parameters["COM_ARM_AUTH_MET"]:  # only a second attempt can succeed
            self._waiting = lambda allowed: None
            then(False)
        self.tick(now_s)

    def take(self, message: Message, now_s: float) -> None:
        if message.get_type() != "COMMAND_ACK" or message.command != _AUTHORIZE:
            return
        if message.get_srcSystem() == self._parameters["COM_ARM_AUTH_ID"]:
            self._sent = _RETRIES + 1  # an answer from another counts, but the retries go on
        for_us = message.target_system == AUTOPILOT[0] and message.target_component in (0, 1)
        if self._waiting and for_us and message.result != mav.MAV_RESULT_IN_PROGRESS:
            if message.result == mav.MAV_RESULT_ACCEPTED:
                self._valid_until_s = now_s + message.result_param2
            self._end(message.result == mav.MAV_RESULT_ACCEPTED)

    def tick(self, now_s: float) -> None:
        if self._sent <= _RETRIES and now_s >= self._asked_s + self._sent * _RETRY_S:
            head = int(self._parameters["COM_ARM_AUTH_ID"]), 0, _AUTHORIZE, self._sent
            self._send(mav.MAVLink_command_long_message(*head, *[0] * 7))
            self._sent += 1
        if self._waiting and now_s > self._asked_s + self._parameters["COM_ARM_AUTH_TO"]:
            self._send(mav.MAVLink_statustext_message(2, b"Arm auth: No response"))
            self._end(False)

    def _end(self, allowed: bool) -> None:
        then, self._waiting = self._waiting, None
        if then:
            then(allowed)


class PreArm:
    """ArduPilot's checks of odometry, of proximity, and of `fcvd_gate.lua` on its card."""

    def __init__(self, parameters: dict[str, float]) -> None:
        self.has_script = True
        self._parameters = parameters
        self._ready, self._ready_s = False, -math.inf
        self._nearest_cm, self._ranged_s = math.inf, -math.inf
        self._posed_s = -math.inf

    def take(self, message: Message, now_s: float) -> None:
        kind = message.get_type()
        if self._runs_script:
            self._parameters.setdefault("FCVD_GATE", 1.0)
        if kind == "NAMED_VALUE_INT" and sender_of(message) == (AUTOPILOT[0], 191):
            if message.name == "FCVD_READY":
                self._ready, self._ready_s = message.value == 1, now_s
        elif kind == "ODOMETRY" and (message.frame_id, message.child_frame_id) == (20, 12):
            self._posed_s = now_s
        elif kind == "OBSTACLE_DISTANCE":
            least, most = max(message.min_distance, 1), min(message.max_distance, 65534)
            valid = (each for each in message.distances if least <= each <= most)
            self._nearest_cm, self._ranged_s = min(valid, default=math.inf), now_s

    def failure(self, now_s: float) -> str | None:
        values = self._parameters
        if not values["ARMING_CHECK"]:
            return None
        if values["VISO_TYPE"] and now_s - self._posed_s > _ODOMETRY_TIMEOUT_S:
            return "VisOdom: not healthy"
        if values["PRX1_TYPE"] == 2:
            if now_s - self._ranged_s > _PROXIMITY_TIMEOUT_S:
                return "PRX1: No Data"
            if int(values["AVOID_ENABLE"]) & 2 and self._nearest_cm <= _NEAREST_CM:
                return f"Proximity {self._nearest_cm / 100:4.2f}m (want > 0.6m)"
        if not (self._runs_script and values.get("FCVD_GATE", 1)):
            return None
        if now_s - self._ready_s > _SCRIPT_TIMEOUT_S:
            return "fcvd is silent; FCVD_GATE 0 skips this"
        return None if self._ready else "fcvd is not ready"

    @property
    def _runs_script(self) -> bool:
        return self.has_script and bool(self._parameters["SCR_ENABLE"])
