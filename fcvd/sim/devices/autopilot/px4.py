"""A fake PX4, as v1.16 behaves unless an older version is installed."""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import ClassVar

import numpy as np

from fcvd.arrays import Floats
from fcvd.sim.devices.autopilot import factory, telemetry
from fcvd.sim.devices.autopilot.airframe import ControlTarget, Envelope
from fcvd.sim.devices.autopilot.arming import Authorization
from fcvd.sim.devices.autopilot.base import (
    ACCEPTED,
    DENIED,
    FAILED,
    REJECTED,
    FakeAutopilot,
    Flying,
)
from fcvd.sim.devices.autopilot.battery import CRITICAL, EMERGENCY, OK
from fcvd.sim.devices.autopilot.fence import inside_fence
from fcvd.sim.devices.autopilot.fusion import FusedSources
from fcvd.sim.devices.autopilot.items import FENCE, MISSION, StoredItem
from fcvd.sim.devices.autopilot.link import Endpoint, Message, mav
from fcvd.sim.devices.autopilot.parameters import Parameters
from fcvd.sim.devices.autopilot.sequencer import LANDING, ON_GROUND, WAYPOINTS, Habits, Routine
from fcvd.sim.devices.autopilot.store import Px4Store, Store

MANUAL, ALTITUDE, POSITION, OFFBOARD, STABILIZED = (main << 16 for main in (1, 2, 3, 6, 7))
TAKE_OFF, HOLD, AUTO, RETURN, LAND = (4 << 16 | sub << 24 for sub in range(2, 7))
_FALLBACKS = {0: POSITION, 1: ALTITUDE, 2: STABILIZED, 3: RETURN, 4: LAND, 5: HOLD}
_FENCE_ACTIONS = {2: HOLD, 3: RETURN, 5: LAND}
_BATTERY_LEVELS = ("BAT_LOW_THR", "BAT_CRIT_THR", "BAT_EMERGEN_THR")
_BATTERY_ACTIONS = {
    (2, CRITICAL): LAND,
    (2, EMERGENCY): LAND,
    (3, CRITICAL): RETURN,
    (3, EMERGENCY): LAND,
}
_RADIO_ACTIONS = {1: HOLD, 2: RETURN, 3: LAND}
_RADIO_EXCEPTIONS = {AUTO: 1, HOLD: 2, TAKE_OFF: 2, OFFBOARD: 4}
_VELOCITY_AND_POSITION = 0x33E
_FIXED_RATE = (0, 42, 46)
_VISION_HEIGHT = 3


class FakePx4(FakeAutopilot):
    modes: ClassVar = {
        **dict.fromkeys((MANUAL, ALTITUDE, POSITION, STABILIZED), Flying.PILOT),
        OFFBOARD: Flying.COMPANION,
        TAKE_OFF: Flying.TAKE_OFF,
        HOLD: Flying.HOLD,
        AUTO: Flying.MISSION,
        RETURN: Flying.RETURN,
        LAND: Flying.LAND,
    }
    makers: ClassVar = telemetry.COMMON | {
        85: telemetry.target,
        115: telemetry.hil_state,
        230: telemetry.estimator_status,
        331: telemetry.odometry,
    }
    default_hz: ClassVar = {
        30: 100,
        31: 50,
        33: 50,
        32: 30,
        331: 30,
        85: 10,
        111: 10,
        24: 8,
        1: 5,
        245: 5,
        0: 1,
        42: 1,
        230: 1,
        49: 1,
        147: 0.5,
        242: 0.5,
    }
    defaults: ClassVar = factory.PX4
    limits = Envelope(
        12,
        climb_mps=3,
        descent_mps=1.5,
        acceleration_mps2=9.8,
        yaw_gain=2.8,
        integral_gain=0.4,
        gustiness=1.0,
    )
    habits = Habits(
        spool_s=2.0,
        take_off_mps=0.7,
        take_off_short_m=0.4,
        cruise_mps=5,
        acceptance_m=2,
        brake_s=1.4,
        land_mps=0.55,
        return_height_m=30,
        waypoint_yaw=True,
    )
    degree_m = math.radians(6_371_000)
    sink_mps = 0.7
    version = 0x011001FF
    mode = HOLD

    filter_fault = False  # such as a clipped accelerometer, with the position still good
    card_write_s = 0.0
    _writing: tuple[Endpoint, Message] | None = None  # a current item, on its way to the card
    _radio_due_s: float | None = None
    _setpoint: ControlTarget | None = None
    _intended: int | None = None  # the mode that a failsafe has set aside
    _left_at: int | None = None  # the item at which the mission was interrupted
    _reported = 0
    _breached = False
    _battery_mode: int | None = None  # what the battery's failsafe has asked for
    _battery_due_s = math.inf

    def install(self, version: int) -> None:
        self.version = version
        for name, since in factory.PX4_SINCE.items():
            if self._is_before(*since):
                del self.parameters[name]
        assert isinstance(self.store, Px4Store)
        self.store.tells_ids = not self._is_before(1, 15)

    def _is_before(self, major: int, minor: int) -> bool:
        return self.version >> 16 < major << 8 | minor

    def heartbeat(self) -> Message:
        flags = {Flying.PILOT: 81, Flying.COMPANION: 17}.get(self.flying, 29) + 128 * self.armed
        status = 5 if self.failsafe else 3 + self.armed
        return mav.MAVLink_heartbeat_message(self.vehicle_type, 12, flags, self.mode, status, 3)

    def mission_current(self) -> Message:
        total = 0 if self._is_before(1, 15) else len(self.store.lists[MISSION]) or 65535
        return mav.MAVLink_mission_current_message(self.store.current, total, 0, 0)

    def charge_state(self) -> int:
        return OK + sum(self.pack.share < self.parameters[name] for name in _BATTERY_LEVELS)

    def battery_time_s(self) -> int:
        return int(self.pack.left_s or 0) if self.parameters["BAT1_CAPACITY"] > 0 else 0

    def estimator_flags(self) -> int:
        is_mute = self._is_before(1, 16) and self.filter_fault
        return super().estimator_flags() & ~(_VELOCITY_AND_POSITION * is_mute)

    def enter(self, mode: int) -> None:
        store, airborne = self.store, self.sequencer.landed_state != ON_GROUND
        if self.mode == AUTO != mode and airborne:
            self._left_at = store.current
        elif mode == AUTO and airborne and self._left_at == store.current:
            earlier = enumerate(store.lists[MISSION][: store.current])
            passed = [seq for seq, item in earlier if item.command in WAYPOINTS]
            store.current = passed[-1] if passed else store.current
        self._intended, self.failsafe = None, False
        super().enter(mode)

    def _make_store(self) -> Store:
        return Px4Store()

    def _make_parameters(self) -> Parameters:
        return Parameters(self.defaults, bytewise=True)

    def _forwards(self) -> bool:
        return bool(self.parameters["MAV_1_FORWARD"])

    def _sources(self) -> FusedSources:
        values = self.parameters
        level, height, velocity, yaw = (
            bool(int(values["EKF2_EV_CTRL"]) >> i & 1) for i in range(4)
        )
        gnss = bool(int(values["EKF2_GPS_CTRL"]) & 1)
        height &= values["EKF2_HGT_REF"] == _VISION_HEIGHT
        return FusedSources(gnss, level, height, velocity, yaw, values["EKF2_NOAID_TOUT"] / 1e6)

    def _outside_origin(self) -> Floats:
        """From 1.16, an outside height is above sea level once the origin has an altitude."""
        if self._is_before(1, 16) or not self.has_origin:
            return self.origin
        return np.append(self.origin[:2], self.globe.to_scene(0, 0, 0.0)[2])

    def _outside_delay_s(self, message: Message) -> float | None:
        """Its quality is not read, and its time stamp is that of its arrival."""
        taken = (message.frame_id, message.child_frame_id) == (1, 12) and message.estimator_type < 4
        return self.parameters["EKF2_EV_DELAY"] / 1000 if taken else None

    @property
    def _streaming(self) -> bool:
        return self.now_s - self.setpoint_s <= self.parameters["COM_OF_LOSS_T"]

    @cached_property
    def _authorization(self) -> Authorization:
        def send(message: Message) -> None:
            for link in self.links:
                link.send(message)

        return Authorization(self.parameters, send)

    def _take(self, link: Endpoint, message: Message) -> None:
        self._authorization.take(message, self.now_s)
        if message.get_msgId() == 41 and self.card_write_s:
            link.busy_until_s = self.now_s + self.card_write_s
            self._writing = link, message
            return
        super()._take(link, message)

    def _obey(self, link: Endpoint, request: Message, p: Sequence[float]) -> None:
        obey, arms = super()._obey, request.command == 300 or (request.command, p[0]) == (400, 1)

        def then(allowed: bool) -> None:
            if allowed:
                obey(link, request, p)
            else:
                self._acknowledge(link, request, REJECTED)

        if arms and not self.armed and self._authorization.needed(self.now_s):
            self._authorization.ask(self.now_s, then)
        else:
            obey(link, request, p)

    def _command(self, link: Endpoint, command: int, p: Sequence[float]) -> int:
        if command == 176:
            main, sub = (int(value) if math.isfinite(value) else 0 for value in p[1:3])
            return self._select(main << 16 | (sub << 24 if main == 4 else 0))
        if command in (20, 21, 22):
            return self._select({20: RETURN, 21: LAND, 22: TAKE_OFF}[command])
        if command == 300:
            return self._select(AUTO) or self._arm(True)
        if command == 400 and p[0] == 1 and self.mode == OFFBOARD and not self._streaming:
            return REJECTED
        if command == 511 and (p[0] in _FIXED_RATE or p[0] not in self.makers):
            return FAILED
        if command == 187:
            self.outputs.append((self.now_s, command, p[:4]))
            return ACCEPTED
        if command == 512 and p[0] == 42:
            return DENIED
        return super()._command(link, command, p)

    def _acknowledge(self, link: Endpoint, request: Message, result: int) -> None:
        for _ in range(1 + (request.command == 176)):
            super()._acknowledge(link, request, result)

    def _select(self, mode: int) -> int:
        if mode not in self.modes or (mode == AUTO and not self.store.lists[MISSION]):
            return REJECTED
        if (
            self.armed
            and not self.has_position
            and mode not in (MANUAL, ALTITUDE, STABILIZED, LAND)
        ):
            return REJECTED
        if self.armed and mode == OFFBOARD and not self._streaming:
            return ACCEPTED  # and yet the mode stays
        if mode != self.mode or self.failsafe:
            self.enter(mode)
        return ACCEPTED

    def _guard(self) -> None:
        self._authorization.tick(self.now_s)
        if self._writing and self.now_s >= self._writing[0].busy_until_s:
            super()._take(*self._writing)
            self._writing = None
        if self.store.current != self._reported:
            self._reported = self.store.current
            self.broadcast(42)
        if not self.armed:
            return
        self._guard_fence()
        self._guard_battery()
        self._guard_radio()
        intended = self._intended or self.mode
        fallback = None
        if not self.has_position and intended not in (MANUAL, ALTITUDE, STABILIZED, LAND):
            fallback = ALTITUDE if self.sticks_centred else LAND
        elif intended == OFFBOARD and not self._streaming:
            fallback = _FALLBACKS.get(int(self.parameters["COM_OBL_RC_ACT"]), LAND)
        if fallback and fallback != self.mode:
            self.enter(fallback)
            self._intended, self.failsafe = intended, True
        elif not fallback and self._intended:
            self.enter(intended)

    def _guard_battery(self) -> None:
        """It holds for a while first. A mode that someone selects meanwhile stands."""
        mode = _BATTERY_ACTIONS.get((int(self.parameters["COM_LOW_BAT_ACT"]), self.charge_state()))
        if mode is None and self._is_time_to_return():
            mode = RETURN
        if mode is None or self.sequencer.landed_state in (ON_GROUND, LANDING):
            return
        if self._battery_mode is None:
            self._battery_due_s = self.now_s + self.parameters["COM_FAIL_ACT_T"]
            self.enter(HOLD)
            self.failsafe = True
        elif not self.failsafe and mode == self._battery_mode:
            self._battery_due_s = math.inf
        elif mode != self._battery_mode and self._battery_due_s == math.inf:
            self._battery_due_s = self.now_s
        self._battery_mode = mode
        if self.now_s >= self._battery_due_s:
            self.enter(mode)
            self.failsafe, self._battery_due_s = True, math.inf

    def _is_time_to_return(self) -> bool:
        values, left_s = self.parameters, self.battery_time_s()
        if not left_s or values.get("COM_FLTT_LOW_ACT", 3) != 3 or self.mode == LAND:
            return False
        east, north, up = (self.airframe.believed_position - self.sequencer.home).tolist()
        top_m, slow_m = max(values["RTL_RETURN_ALT"], up), values["RTL_DESCEND_ALT"]
        return_s = (
            (top_m - up) / values["MPC_Z_V_AUTO_UP"]
            + math.hypot(east, north) / values["MPC_XY_CRUISE"]
            + (top_m - slow_m) / values["MPC_Z_V_AUTO_DN"]
            + slow_m / values["MPC_LAND_SPEED"]
        )
        return bool(left_s <= values["RTL_TIME_FACTOR"] * return_s + values["RTL_TIME_MARGIN"])

    def _guard_radio(self) -> None:
        """An exception lasts only as long as its mode. A landing is not given up for a return."""
        values = self.parameters
        mode = _RADIO_ACTIONS.get(int(values["NAV_RCL_ACT"]))
        if not (self.radio_lost and mode) or values["COM_RC_IN_MODE"] == 4:
            self._radio_due_s = None
        elif self._radio_due_s is None:
            excepted = int(values["COM_RCL_EXCEPT"]) & _RADIO_EXCEPTIONS.get(self.mode, 0)
            if not excepted and (self.mode, mode) != (LAND, RETURN):
                self.enter(HOLD)
                self.failsafe, self._radio_due_s = True, self.now_s + values["COM_FAIL_ACT_T"]
        elif self.failsafe and self.now_s >= self._radio_due_s:
            self.enter(mode)
            self.failsafe, self._radio_due_s = True, math.inf

    def _guard_fence(self) -> None:
        """Setpoints outside are followed. The action lasts until someone selects a mode."""
        values, place = self.parameters, self.airframe.believed_position
        east, north, up = (place - self.sequencer.home).tolist()
        breached = (
            0 < values["GF_MAX_HOR_DIST"] < math.hypot(east, north)
            or 0 < values["GF_MAX_VER_DIST"] < up
            or not inside_fence(self.store.lists[FENCE], self.globe, place, self._is_before(1, 15))
        )
        if (
            breached
            and not self._breached
            and (mode := _FENCE_ACTIONS.get(int(values["GF_ACTION"])))
        ):
            self.enter(mode)
            self.failsafe = True
        self._breached = breached

    def _reached(self, seq: int, item: StoredItem) -> None:
        super()._reached(seq, item)
        if item.command in (178, 203, 205, 1001):
            for link in self.links:
                fields = (item.command, 0, *item[2:])
                link.send(mav.MAVLink_command_long_message(1, 0, *fields))

    def _take_setpoint(self, message: Message) -> None:
        wanted = self._wanted(message)
        given = np.isfinite([wanted.position, wanted.velocity, wanted.acceleration])
        if message.coordinate_frame == 1 and given.any():
            self._setpoint, self.setpoint_s = wanted, self.now_s

    def _follow(self) -> Routine:
        """No shaping: each setpoint goes straight to the controller, and stays there."""
        self._setpoint, free = None, np.zeros(3, bool)
        while True:
            if wanted := self._setpoint:
                self._setpoint, free = None, ~np.isfinite(wanted.position)
                wanted.velocity[~np.isfinite(wanted.velocity)] = 0
                wanted.acceleration[~np.isfinite(wanted.acceleration)] = 0
                wanted.yaw = wanted.yaw if math.isfinite(wanted.yaw) else self.airframe.believed_yaw
                wanted.yaw_rate = wanted.yaw_rate if math.isfinite(wanted.yaw_rate) else 0.0
                self.sequencer.reference = wanted
            reference = self.sequencer.reference
            reference.position = np.where(free, self.airframe.believed_position, reference.position)
            yield
