"""A fake ArduPilot Copter, as 4.7 behaves."""

import math
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import ClassVar

import numpy as np

from fcvd.arrays import Floats
from fcvd.sim.devices.autopilot import factory, telemetry
from fcvd.sim.devices.autopilot.airframe import ControlTarget, Envelope
from fcvd.sim.devices.autopilot.arming import PreArm
from fcvd.sim.devices.autopilot.base import ACCEPTED, DENIED, FAILED, FakeAutopilot, Flying
from fcvd.sim.devices.autopilot.battery import CRITICAL, LOW, OK
from fcvd.sim.devices.autopilot.fence import inside_fence
from fcvd.sim.devices.autopilot.fusion import FusedSources
from fcvd.sim.devices.autopilot.items import FENCE, MISSION
from fcvd.sim.devices.autopilot.link import Endpoint, Message, mav
from fcvd.sim.devices.autopilot.parameters import Parameters
from fcvd.sim.devices.autopilot.sequencer import LANDING, ON_GROUND, Habits, Routine
from fcvd.sim.devices.autopilot.store import ArduPilotStore, Store

STABILIZE, ALT_HOLD, AUTO, GUIDED, LOITER, RTL, LAND, POSHOLD, BRAKE = 0, 2, 3, 4, 5, 6, 9, 16, 17
_EKF_FAILSAFE_S = 1.0
_FASTEST_US = 2500
_STOP_S = 0.7
_FORCE = (2989, 21196)
_BATTERY_ACTIONS = {1: LAND, 2: RTL}
_NO_CURRENT = (0, 3)  # BATT_MONITOR
_RADIO_ACTIONS = {3: LAND, 7: BRAKE}
_RADIO_EXCEPTIONS = {AUTO: 1, GUIDED: 4, LAND: 8}
_GNSS, _OUTSIDE = 3, 6  # as sources of the filter
_COAST_S = 7.0


def _guided_target(pilot: FakeAutopilot) -> Message | None:
    return telemetry.target(pilot, 3072) if pilot.mode == GUIDED else None


def _local_position(pilot: FakeAutopilot) -> Message | None:
    return telemetry.local_position(pilot) if pilot.has_position and pilot.has_origin else None


class FakeArduPilot(FakeAutopilot):
    modes: ClassVar = {
        **dict.fromkeys((STABILIZE, ALT_HOLD, LOITER, POSHOLD), Flying.PILOT),
        AUTO: Flying.MISSION,
        GUIDED: Flying.COMPANION,
        RTL: Flying.RETURN,
        LAND: Flying.LAND,
        BRAKE: Flying.HOLD,
    }
    makers: ClassVar = telemetry.COMMON | {
        32: _local_position,
        85: _guided_target,
        108: telemetry.sim_state,
        193: telemetry.ekf_status,
    }
    default_hz: ClassVar = {0: 1, 111: 0.1}
    defaults: ClassVar = factory.ARDUPILOT
    limits = Envelope(
        10,
        climb_mps=10,
        descent_mps=10,
        acceleration_mps2=5.6,
        yaw_gain=4.8,
        integral_gain=1.0,
        gustiness=1.5,
    )
    habits = Habits(
        spool_s=3.5,
        take_off_mps=1.2,
        take_off_short_m=0.1,
        cruise_mps=10,
        acceptance_m=0.3,
        brake_s=1.6,
        land_mps=0.5,
        return_height_m=15,
        waypoint_yaw=False,
    )
    degree_m = 111_318.84502
    sink_mps = 2.5
    version = 0x04070000
    mode = STABILIZE

    # Its terrain database: the ground's height in the scene, by east and north. None if empty.
    terrain: Callable[[float, float], float] | None = None
    relays: tuple[int, ...] = ()  # those that are set up
    fence_switch = False  # on the pilot's transmitter
    plugged_at_share = 1.0  # of the pack's charge
    _setpoint: ControlTarget | None = None
    _good_estimate_s = 0.0
    _source_set = 1
    _breached = _has_floor = _radio_failed = False
    _charge_state = OK  # it never gets better

    @cached_property
    def pre_arm(self) -> PreArm:
        return PreArm(self.parameters)

    @cached_property
    def _sagged_s(self) -> dict[str, float]:
        """Since when the voltage has been under each threshold."""
        return {}

    @property
    def _counted_share(self) -> float:
        """It takes any pack for full at power-up."""
        return self.pack.share + 1 - self.plugged_at_share

    def heartbeat(self) -> Message:
        flags = 81 + 8 * (self.flying is not Flying.PILOT) + 128 * self.armed
        critical = self.failsafe or self._radio_failed or self._charge_state != OK
        status = 5 if critical else 3 + (self.sequencer.landed_state != ON_GROUND)
        return mav.MAVLink_heartbeat_message(self.vehicle_type, 3, flags, self.mode, status, 3)

    def mission_current(self) -> Message:
        total, running = max(len(self.store.lists[MISSION]) - 1, 0), self.mode == AUTO
        state = 2 + running if total else 1
        return mav.MAVLink_mission_current_message(self.store.current, total, state, running)

    def charge_state(self) -> int:
        return self._charge_state

    def battery_percent(self) -> int:
        counts = self.parameters["BATT_MONITOR"] not in _NO_CURRENT
        return round(100 * self._counted_share) if counts else -1

    def fence_is_on(self) -> bool:
        by_arming = self.armed and self.parameters["FENCE_AUTOENABLE"] != 0
        return bool(self.parameters["FENCE_ENABLE"]) or by_arming or self.fence_switch

    def enter(self, mode: int) -> None:
        if mode == AUTO:
            self.store.current = max(self.store.current, 1)
            self.sequencer.speed_mps = self.habits.cruise_mps  # it forgets the mission's
        super().enter(mode)
        self.broadcast(0)

    def _follow_step(self, step_m: Sequence[float], yaw: float) -> None:
        if self.mode != GUIDED:
            super()._follow_step(step_m, yaw)

    def _sources(self) -> FusedSources:
        names = (f"EK3_SRC{self._source_set}_{name}" for name in ("POSXY", "POSZ", "VELXY", "YAW"))
        kinds = [self.parameters.get(name, 0) for name in names]
        level, height, velocity, yaw = (kind == _OUTSIDE for kind in kinds)
        return FusedSources(kinds[0] == _GNSS, level, height, velocity, yaw, _COAST_S)

    def _outside_delay_s(self, message: Message) -> float | None:
        framed = (message.frame_id, message.child_frame_id) == (20, 12)
        taken = framed and self.parameters["VISO_TYPE"] and message.quality >= 0
        return self.parameters["VISO_DELAY_MS"] / 1000 if taken else None

    def _set_origin(self, message: Message) -> None:
        if not self.has_origin and (message.latitude, message.longitude) != (0, 0):
            super()._set_origin(message)

    def _select_sources(self, number: float) -> int:
        """The position steps to the new source."""
        if number not in (1, 2, 3):
            return DENIED
        fusion, changed = self.airframe.fusion, number != self._source_set
        self._source_set = int(number)
        fusion.sources = self._sources()
        if changed and fusion.sources.gnss and fusion.has_fix:
            step_m = (fusion.gnss_error_m - fusion.error[:3]) * (1, 1, 0)
            self.airframe.reset(np.append(step_m, np.zeros(4)))
            self._follow_step(step_m.tolist(), 0.0)
        return ACCEPTED

    def _make_store(self) -> Store:
        return ArduPilotStore(lambda: self.globe.to_wire(self.sequencer.home))

    def _make_parameters(self) -> Parameters:
        return Parameters(self.defaults, bytewise=False)

    def _say(self, text: str) -> None:
        for link in self.links:
            link.send(mav.MAVLink_statustext_message(4, text.encode()))

    def _command(self, link: Endpoint, command: int, p: Sequence[float]) -> int:
        if command in (176, 20, 21, 300):
            return self._select({20: RTL, 21: LAND, 300: AUTO}.get(command, p[1]))
        if command == 22:
            if (self.mode, self.armed, self.sequencer.landed_state) != (GUIDED, True, ON_GROUND):
                return FAILED
            self._routine = self._guided_take_off(p[4])
            return ACCEPTED
        if command == 42007:
            return self._select_sources(p[0])
        if command == 224:
            return ACCEPTED if math.isfinite(p[0]) and self._set_current(int(p[0])) else FAILED
        if command == 400 and p[0] == 1 and not self.armed and self.mode in (AUTO, RTL, LAND):
            self._say("Arm: mode not armable")
            return FAILED
        arms = command == 400 and p[0] == 1 and not self.armed and p[1] not in _FORCE
        if arms and (failure := self.pre_arm.failure(self.now_s)):
            self._say(f"Arm: {failure}")
            return FAILED
        if command == 511 and 0 < p[1] < _FASTEST_US:
            return DENIED
        if command in (181, 182, 183, 184):
            # A quadrotor's motors take the first four outputs.
            if not (p[0] in self.relays if command < 183 else 4 < p[0] <= 16):
                return FAILED
            self.outputs.append((self.now_s, command, p[:4]))
            return ACCEPTED
        return super()._command(link, command, p)

    def _take(self, link: Endpoint, message: Message) -> None:
        self.pre_arm.take(message, self.now_s)
        if message.get_msgId() != 135:
            super()._take(link, message)
            return
        spacing_m, height_m = 0, 0.0
        if terrain := self.terrain:
            place, home = self.globe.to_scene(message.lat, message.lon, 0.0), self.sequencer.home
            # Arming shifts it, by up to TERRAIN_OFS_MAX, so that the ground is where we stand.
            shift_m = np.clip(home[2] - terrain(*home[:2]), -30, 30) * self.armed
            place[2] = terrain(*place[:2]) + shift_m
            spacing_m, height_m = 100, self.globe.to_wire(place)[2] / 1000
        report = message.lat, message.lon, spacing_m, height_m, 0.0, 0, 0
        link.send(mav.MAVLink_terrain_report_message(*report))

    def _select(self, mode: float) -> int:
        no_position = not self.has_position and mode not in (STABILIZE, ALT_HOLD, LAND)
        no_mission = mode == AUTO and len(self.store.lists[MISSION]) < 2
        blocked = mode == GUIDED and int(self.parameters["FLTMODE_GCSBLOCK"]) >> GUIDED & 1
        if mode not in self.modes or no_position or no_mission or blocked:
            self._say(f"Mode change to {mode:g} failed")
            return FAILED
        if mode != self.mode:
            self.enter(int(mode))
        return ACCEPTED

    def _set_current(self, seq: int) -> bool:
        later = list(enumerate(self.store.lists[MISSION]))[max(seq, 1) :]
        moves = (place for place, item in later if item.command < 95)
        return super()._set_current(next(moves, -1))

    def _allowed(self, place: Floats) -> bool:
        if not self.fence_is_on():
            return True
        values = self.parameters
        kinds, (east, north, up) = int(values["FENCE_TYPE"]), place - self.sequencer.home
        unites = bool(int(values["FENCE_OPTIONS"]) & 2)
        return not (
            (kinds & 1 and up > values["FENCE_ALT_MAX"])
            or (kinds & 2 and math.hypot(east, north) > values["FENCE_RADIUS"])
            or (kinds & 4 and not inside_fence(self.store.lists[FENCE], self.globe, place, unites))
            or (kinds & 8 and self._has_floor and up < values["FENCE_ALT_MIN"])
        )

    def _guard(self) -> None:
        if self.has_position:
            self._good_estimate_s, self.failsafe = self.now_s, False
        self._guard_floor()
        if self.sequencer.landed_state == ON_GROUND:
            return
        self._guard_battery()
        self._guard_radio()
        if self.now_s > self._good_estimate_s + _EKF_FAILSAFE_S and not self.failsafe:
            self.failsafe = True
            self._say("EKF variance")
            if self.mode not in (STABILIZE, ALT_HOLD):
                self.enter(LAND)
        breached = not self._allowed(self.airframe.believed_position)
        if breached and not self._breached:
            self._say("Fence Breached")
            self.enter(RTL)
        self._breached = breached

    def _guard_battery(self) -> None:
        values = self.parameters
        counts = values["BATT_MONITOR"] not in _NO_CURRENT
        left_mah = self._counted_share * values["BATT_CAPACITY"] if counts else math.inf
        for state, name in ((CRITICAL, "CRT"), (LOW, "LOW")):
            if self.pack.millivolts >= 1000 * values[f"BATT_{name}_VOLT"]:
                self._sagged_s.pop(name, None)
                sags = False
            else:
                since_s = self._sagged_s.setdefault(name, self.now_s)
                sags = self.now_s - since_s > values["BATT_LOW_TIMER"]
            is_spent = 0 < values[f"BATT_{name}_MAH"] > left_mah
            if (sags or is_spent) and state > self._charge_state:
                self._charge_state = state
                self._say("Battery Failsafe")
                mode = _BATTERY_ACTIONS.get(int(values[f"BATT_FS_{name}_ACT"]))
                if mode and self.mode != LAND:
                    self.enter(mode)

    def _guard_radio(self) -> None:
        """It acts at the moment of the loss only, whatever mode comes later."""
        values, was_lost = self.parameters, self._radio_failed
        self._radio_failed = self.radio_lost and values["FS_THR_ENABLE"] != 0
        if self._radio_failed and not was_lost:
            self._say("Radio Failsafe")
            if not int(values["FS_OPTIONS"]) & _RADIO_EXCEPTIONS.get(self.mode, 0):
                self.enter(_RADIO_ACTIONS.get(int(values["FS_THR_ENABLE"]), RTL))

    def _guard_floor(self) -> None:
        """The floor counts from a climb above it, until a landing."""
        values = self.parameters
        up_m = self.airframe.believed_position[2] - self.sequencer.home[2]
        self._has_floor |= up_m >= values["FENCE_ALT_MIN"] + values["FENCE_MARGIN"]
        self._has_floor &= self.sequencer.landed_state not in (LANDING, ON_GROUND)

    def _take_setpoint(self, message: Message) -> None:
        if self.mode != GUIDED:
            return
        wanted = self._wanted(message)
        placed, moving, pushed = (not message.type_mask >> bit & 7 for bit in (0, 3, 6))
        if placed and not self._allowed(wanted.position):
            return
        wanted.position = wanted.position if placed else np.full(3, math.nan)
        wanted.velocity = wanted.velocity if moving else np.zeros(3)
        wanted.acceleration = wanted.acceleration if pushed else np.zeros(3)
        sound = np.isfinite([wanted.velocity, wanted.acceleration]).all()
        if not sound or message.coordinate_frame != 1 or not (moving or (placed and not pushed)):
            self.sequencer.take_hold()
            self._routine = self._follow()
            return
        self._setpoint, self.setpoint_s = wanted, self.now_s

    def _guided_take_off(self, height_m: float) -> Routine:
        yield from self.sequencer.take_off(self.sequencer.home[2] + height_m)
        yield from self._follow()

    def _follow(self) -> Routine:
        self._setpoint = None
        return self._guide()

    def _guide(self) -> Routine:
        """Stops, until a target comes. That then runs on at its velocity, until it times out."""
        sequencer, stopping = self.sequencer, self.sequencer.brake(_STOP_S)
        while not self._setpoint:
            yield next(stopping)
        while True:
            old = sequencer.reference
            if new := self._setpoint:
                self._setpoint, sequencer.reference = None, new
                new.position = new.position if np.isfinite(new.position).all() else old.position
                new.yaw = new.yaw if math.isfinite(new.yaw) else old.yaw
                new.yaw_rate = new.yaw_rate if math.isfinite(new.yaw_rate) else 0.0
            elif self.now_s - self.setpoint_s > max(self.parameters["GUID_TIMEOUT"], 0.1):
                sequencer.reference = ControlTarget(old.position, old.yaw)
            else:
                old.velocity = old.velocity + old.acceleration * sequencer.step_s
                old.position = old.position + old.velocity * sequencer.step_s
                old.yaw += old.yaw_rate * sequencer.step_s
            yield
