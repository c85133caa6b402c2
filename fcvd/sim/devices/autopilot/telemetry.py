"""The messages that an autopilot streams, each made from its present state."""

import math
from collections.abc import Callable
from typing import TYPE_CHECKING

from fcvd.sim.devices.autopilot.battery import LOW, OK
from fcvd.sim.devices.autopilot.globe import other_yaw
from fcvd.sim.devices.autopilot.link import Message, mav

if TYPE_CHECKING:
    from fcvd.sim.devices.autopilot.base import FakeAutopilot

Maker = Callable[["FakeAutopilot"], Message | None]
_UNKNOWN_COVARIANCE = [math.nan] * 21
_SENSORS = 0x1323_002F  # the usual ones, and the pre-arm check
_GEOFENCE = 0x10_0000
_CAPABILITIES = 0xE02D  # integer missions and commands, MAVLink 2, fence and rally


def _angles(pilot: "FakeAutopilot") -> tuple[float, float, float]:
    """Roll, pitch and yaw about forward, right and down."""
    frame = pilot.airframe
    roll, pitch = frame.believed_tilt
    return roll, -pitch, other_yaw(frame.believed_yaw)


def _rates(pilot: "FakeAutopilot") -> tuple[float, float, float]:
    roll, pitch, yaw = pilot.airframe.spin
    return roll, -pitch, -yaw


def _quaternion(roll: float, pitch: float, yaw: float) -> tuple[float, ...]:
    cr, cp, cy = math.cos(roll / 2), math.cos(pitch / 2), math.cos(yaw / 2)
    sr, sp, sy = math.sin(roll / 2), math.sin(pitch / 2), math.sin(yaw / 2)
    w, x = cr * cp * cy + sr * sp * sy, sr * cp * cy - cr * sp * sy
    return w, x, cr * sp * cy + sr * cp * sy, cr * cp * sy - sr * sp * cy


def _motion(pilot: "FakeAutopilot") -> tuple[float, ...]:
    frame = pilot.airframe
    position = pilot.to_ned(frame.believed_position - pilot.origin)
    return *position, *pilot.to_ned(frame.believed_velocity)


def attitude(pilot: "FakeAutopilot") -> Message:
    return mav.MAVLink_attitude_message(pilot.boot_ms, *_angles(pilot), *_rates(pilot))


def attitude_quaternion(pilot: "FakeAutopilot") -> Message:
    turn = _quaternion(*_angles(pilot))
    return mav.MAVLink_attitude_quaternion_message(pilot.boot_ms, *turn, *_rates(pilot))


def local_position(pilot: "FakeAutopilot") -> Message:
    return mav.MAVLink_local_position_ned_message(pilot.boot_ms, *_motion(pilot))


def odometry(pilot: "FakeAutopilot") -> Message:
    motion, turn = _motion(pilot), _quaternion(*_angles(pilot))
    state = (*motion[:3], turn, *motion[3:], *_rates(pilot))
    doubts = (_UNKNOWN_COVARIANCE, _UNKNOWN_COVARIANCE)
    return mav.MAVLink_odometry_message(pilot.boot_us, 1, 1, *state, *doubts, pilot.resets, 8, 0)


def global_position(pilot: "FakeAutopilot") -> Message:
    frame = pilot.airframe
    place = pilot.globe.to_wire(frame.believed_position)
    height_mm = round((frame.believed_position[2] - pilot.sequencer.home[2]) * 1000)
    speeds = (round(speed * 100) for speed in pilot.to_ned(frame.believed_velocity))
    heading = round(math.degrees(other_yaw(frame.believed_yaw)) * 100) % 36000
    return mav.MAVLink_global_position_int_message(
        pilot.boot_ms, *place, height_mm, *speeds, heading
    )


def gps(pilot: "FakeAutopilot") -> Message:
    frame = pilot.airframe
    has_fix = frame.fusion.has_fix and not pilot.position_lost
    fix, satellites = (3, 10) if has_fix else (1, 0)
    place = pilot.globe.to_wire(frame.body.position + frame.fusion.gnss_error_m)
    place = place if has_fix else (0, 0, 0)
    return mav.MAVLink_gps_raw_int_message(
        pilot.boot_us, fix, *place, 70, 110, 0, 0, satellites, h_acc=400, v_acc=600
    )


def home(pilot: "FakeAutopilot") -> Message | None:
    if not pilot.has_home:
        return None
    place = pilot.sequencer.home
    where = (*pilot.globe.to_wire(place), *pilot.to_ned(place - pilot.origin))
    return mav.MAVLink_home_position_message(*where, (1, 0, 0, 0), 0, 0, 0, pilot.boot_us)


def origin(pilot: "FakeAutopilot") -> Message | None:
    if not pilot.has_origin:
        return None
    return mav.MAVLink_gps_global_origin_message(*pilot.globe.to_wire(pilot.origin), pilot.boot_us)


def _battery(pilot: "FakeAutopilot") -> tuple[int, int]:
    own = pilot.pack.millivolts, pilot.battery_percent()
    return min(own, (13_900, 12)) if pilot.battery_low else own


def system_status(pilot: "FakeAutopilot") -> Message:
    millivolts, percent = _battery(pilot)
    sensors = (_SENSORS | _GEOFENCE * pilot.fence_is_on(),) * 3
    return mav.MAVLink_sys_status_message(*sensors, 240, millivolts, -1, percent, *[0] * 6)


def battery(pilot: "FakeAutopilot") -> Message:
    millivolts, percent = _battery(pilot)
    cells = [millivolts] + [65535] * 9
    charge = max(pilot.charge_state(), LOW if pilot.battery_low else OK)
    left = percent, pilot.battery_time_s(), charge
    return mav.MAVLink_battery_status_message(0, 1, 1, 32767, cells, -1, 0, -1, *left)


def landed_state(pilot: "FakeAutopilot") -> Message:
    return mav.MAVLink_extended_sys_state_message(0, pilot.sequencer.landed_state)


def estimator_status(pilot: "FakeAutopilot") -> Message:
    ratios = (0.04, 0.02, 0.02, 0.07, 0.0, math.nan)
    flags = pilot.estimator_flags()
    return mav.MAVLink_estimator_status_message(pilot.boot_us, flags, *ratios, 0.3, 0.3)


def ekf_status(pilot: "FakeAutopilot") -> Message:
    variance = 0.03 if pilot.has_position else 1.0
    flags = pilot.estimator_flags()
    return mav.MAVLink_ekf_status_report_message(flags, variance, variance, 0.01, 0.01, 0.0)


def version(pilot: "FakeAutopilot") -> Message:
    hashes = (bytes(8),) * 3
    return mav.MAVLink_autopilot_version_message(
        _CAPABILITIES, pilot.version, 0, 0, 0, *hashes, 0, 0, 1
    )


def target(pilot: "FakeAutopilot", mask: int = 0) -> Message:
    wanted = pilot.sequencer.reference
    vectors = (wanted.position - pilot.origin, wanted.velocity, wanted.acceleration)
    values = (value for vector in vectors for value in pilot.to_ned(vector))
    turn = (0.0, 0.0) if mask else (other_yaw(wanted.yaw), -wanted.yaw_rate)
    return mav.MAVLink_position_target_local_ned_message(pilot.boot_ms, 1, mask, *values, *turn)


def _truth(pilot: "FakeAutopilot") -> tuple[tuple[float, ...], tuple[int, int, int]]:
    body = pilot.airframe.body
    return (body.roll, -body.pitch, other_yaw(body.yaw)), pilot.globe.to_wire(body.position)


def hil_state(pilot: "FakeAutopilot") -> Message:
    angles, place = _truth(pilot)
    turn = _quaternion(*angles)
    return mav.MAVLink_hil_state_quaternion_message(
        pilot.boot_us, turn, *_rates(pilot), *place, *[0] * 8
    )


def sim_state(pilot: "FakeAutopilot") -> Message:
    angles, (lat, lon, alt_mm) = _truth(pilot)
    state = (*_quaternion(*angles), *angles, 0, 0, 0, *_rates(pilot), lat, lon, alt_mm / 1000)
    return mav.MAVLink_sim_state_message(*state, 0, 0, 0, 0, 0, lat, lon)


COMMON: dict[int, Maker] = {
    0: lambda pilot: pilot.heartbeat(),
    1: system_status,
    24: gps,
    30: attitude,
    31: attitude_quaternion,
    32: local_position,
    33: global_position,
    42: lambda pilot: pilot.mission_current(),
    49: origin,
    111: lambda pilot: mav.MAVLink_timesync_message(0, pilot.boot_us * 1000),
    147: battery,
    148: version,
    242: home,
    245: landed_state,
}
