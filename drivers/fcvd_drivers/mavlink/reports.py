"""Turns the autopilot's messages into `AutopilotState` and pose samples."""

import math
import struct
from collections.abc import Callable

from fcvd_drivers.mavlink.clock import Clock
from fcvd_drivers.mavlink.codec import Message, dialect, payload
from fcvd_drivers.mavlink.firmware import PX4, Firmware
from fcvd_drivers.mavlink.state import Attitude, AutopilotState, Place, Position

_INTEGER_FORMATS = {1: "<B", 2: "<b", 3: "<H", 4: "<h", 5: "<I", 6: "<i"}


class Reports:
    def __init__(self, firmware: Firmware, state: AutopilotState, clock: Clock) -> None:
        self.samples: list[Position | Attitude] = []
        self._firmware, self._state, self._clock = firmware, state, clock

    def handle(self, message: Message, now_s: float) -> None:
        """Raises ValueError, with nothing changed, for values that cannot be true."""
        _HANDLERS[message.get_msgId()](self, message, now_s)

    def _heartbeat(self, beat: Message, now_s: float) -> None:
        state = self._state
        state.heartbeat_s = now_s
        state.vehicle_type = beat.type
        # On a plane or a rover the same numbers are other modes.
        state.mode = self._firmware.mode_name(beat.custom_mode) if state.is_multirotor else "other"
        state.armed = bool(beat.base_mode & dialect.MAV_MODE_FLAG_SAFETY_ARMED)
        # ArduPilot is critical with no action too, and after a low battery until it reboots.
        state.critical = self._firmware is PX4 and beat.system_status >= dialect.MAV_STATE_CRITICAL

    def _version(self, message: Message, now_s: float) -> None:
        major, minor, patch, _ = message.flight_sw_version.to_bytes(4, "big")
        self._state.version = (major, minor, patch) if major else None

    def _position(self, m: Message, now_s: float) -> None:
        _check(m.x, m.y, m.z, m.vx, m.vy, m.vz)
        time_s = self._clock.ours(m.time_boot_ms, now_s)
        self.samples.append(Position(time_s, (m.x, m.y, m.z), (m.vx, m.vy, m.vz), m.time_boot_ms))

    def _attitude(self, m: Message, now_s: float) -> None:
        _check(m.roll, m.pitch, m.yaw, m.pitchspeed, m.yawspeed)
        turning = m.pitchspeed * math.sin(m.roll) + m.yawspeed * math.cos(m.roll)
        yaw_rate = turning / max(math.cos(m.pitch), 0.1)
        time_s = self._clock.ours(m.time_boot_ms, now_s)
        self.samples.append(Attitude(time_s, m.roll, m.pitch, m.yaw, yaw_rate, m.time_boot_ms))

    def _target(self, m: Message, now_s: float) -> None:
        has_position = not m.type_mask & 7 and math.isfinite(m.x + m.y + m.z)
        target = Position(now_s, (m.x, m.y, m.z), (m.vx, m.vy, m.vz), m.time_boot_ms)
        self._state.target = target if has_position else None

    def _landed(self, message: Message, now_s: float) -> None:
        self._state.landed_state = message.landed_state

    def _estimator(self, message: Message, now_s: float) -> None:
        state = self._state
        # Before 1.16, any fault of PX4's filter, such as a clipped accelerometer, clears all its
        # flags of velocity and position. It leaves OFFBOARD by itself if the position is lost.
        is_mute = not message.flags & dialect.ESTIMATOR_VELOCITY_VERT
        if not (is_mute and state.armed and self._firmware is PX4 and state.is_older_than(1, 16)):
            state.has_position = self._firmware.has_position(message.flags)

    def _gnss(self, m: Message, now_s: float) -> None:
        state, has_fix = self._state, m.fix_type >= dialect.GPS_FIX_TYPE_3D_FIX
        state.fix = _place(m.lat, m.lon, m.alt) if has_fix else None
        state.had_fix = has_fix or (state.armed and state.had_fix)
        stated = has_fix and m.h_acc and m.v_acc
        state.gnss_accuracy_m = (m.h_acc / 1e3, m.v_acc / 1e3) if stated else None

    def _status(self, message: Message, now_s: float) -> None:
        percent = message.battery_remaining
        self._state.battery_percent = percent if percent >= 0 else None
        millivolts = message.voltage_battery
        self._state.battery_volts = millivolts / 1000 if 0 < millivolts < 65535 else None
        enabled = message.onboard_control_sensors_enabled
        self._state.fence_enabled = bool(enabled & dialect.MAV_SYS_STATUS_GEOFENCE)

    def _battery(self, message: Message, now_s: float) -> None:
        low, worst = dialect.MAV_BATTERY_CHARGE_STATE_LOW, dialect.MAV_BATTERY_CHARGE_STATE_FAILED
        if low <= message.charge_state <= worst:
            self._state.low_batteries.add(message.id)
        else:
            self._state.low_batteries.discard(message.id)
        if message.time_remaining > 0:
            self._state.battery_times_s[message.id] = message.time_remaining
        else:
            self._state.battery_times_s.pop(message.id, None)

    def _home(self, message: Message, now_s: float) -> None:
        self._state.home = _place(message.latitude, message.longitude, message.altitude)
        ned_m = message.x, message.y, message.z
        self._state.home_ned_m = ned_m if math.isfinite(sum(ned_m)) else None

    def _origin(self, message: Message, now_s: float) -> None:
        self._state.origin = _place(message.latitude, message.longitude, message.altitude)

    def _parameter(self, message: Message, now_s: float) -> None:
        value = message.param_value
        if self._firmware is PX4 and message.param_type in _INTEGER_FORMATS:
            # PX4 puts an integer's bytes in the float; ArduPilot converts it.
            (value,) = struct.unpack_from(_INTEGER_FORMATS[message.param_type], payload(message))
        if math.isfinite(value):
            self._state.parameters[message.param_id] = float(value)
            self._state.parameter_types[message.param_id] = message.param_type


def _check(*values: float) -> None:
    if not sum(map(abs, values)) < 1e7:  # also refuses NaN
        raise ValueError("not a pose")


def _place(latitude_e7: int, longitude_e7: int, altitude_mm: int) -> Place:
    place = Place(latitude_e7 / 1e7, longitude_e7 / 1e7, altitude_mm / 1e3)
    if abs(place[0]) > 90 or abs(place[1]) > 180 or abs(place[2]) > 1e5:
        raise ValueError("not a place on Earth")
    return place


_HANDLERS: dict[int, Callable[[Reports, Message, float], None]] = {
    dialect.MAVLINK_MSG_ID_HEARTBEAT: Reports._heartbeat,
    dialect.MAVLINK_MSG_ID_AUTOPILOT_VERSION: Reports._version,
    dialect.MAVLINK_MSG_ID_LOCAL_POSITION_NED: Reports._position,
    dialect.MAVLINK_MSG_ID_ATTITUDE: Reports._attitude,
    dialect.MAVLINK_MSG_ID_POSITION_TARGET_LOCAL_NED: Reports._target,
    dialect.MAVLINK_MSG_ID_EXTENDED_SYS_STATE: Reports._landed,
    dialect.MAVLINK_MSG_ID_ESTIMATOR_STATUS: Reports._estimator,
    dialect.MAVLINK_MSG_ID_EKF_STATUS_REPORT: Reports._estimator,
    dialect.MAVLINK_MSG_ID_GPS_RAW_INT: Reports._gnss,
    dialect.MAVLINK_MSG_ID_SYS_STATUS: Reports._status,
    dialect.MAVLINK_MSG_ID_BATTERY_STATUS: Reports._battery,
    dialect.MAVLINK_MSG_ID_HOME_POSITION: Reports._home,
    dialect.MAVLINK_MSG_ID_GPS_GLOBAL_ORIGIN: Reports._origin,
    dialect.MAVLINK_MSG_ID_PARAM_VALUE: Reports._parameter,
}
REPORTED = frozenset(_HANDLERS)
