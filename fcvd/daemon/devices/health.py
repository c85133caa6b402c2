"""Checks on the devices. They only report: the fault table says what is done about it."""

from fcvd.config.settings import Settings
from fcvd.daemon.devices.guarded import Devices
from fcvd.flight.faults import Fault
from fcvd.flight.messages import Motion
from fcvd.odometry.estimate import Estimate
from fcvd_drivers.mavlink.autopilot import LOST_S, Autopilot
from fcvd_drivers.mavlink.state import AutopilotState

_SILENT_S = 1.0  # PX4 gives up on us after as long
_UNANSWERED_S = 2.5
_STALE_S = 0.5
_JUMP_S = 1.5
_ADRIFT_M = 5.0


def device_faults(
    devices: Devices,
    estimate: Estimate,
    motion: Motion | None,
    dark: bool,
    reserve_percent: float,
    now_s: float,
) -> set[Fault]:
    state, lidar, gimbal = devices.autopilot.state, devices.lidar_health, devices.gimbal_health
    checks = (
        (Fault.LINK_SILENT, _is_silent(state, now_s) or _is_deaf(state, now_s)),
        (Fault.POSE_STALE, motion is None or motion.age_s > _STALE_S),
        (Fault.POSITION_LOST, state.has_position is False),
        (Fault.GNSS_LOST, state.had_fix and state.fix is None),
        (Fault.FAILSAFE, state.critical),
        (Fault.BATTERY_LOW, _is_low(state, reserve_percent)),
        (Fault.ESTIMATOR_JUMP, now_s - estimate.jumped_s < _JUMP_S),
        (Fault.ESTIMATOR_ADRIFT, estimate.adrift_m > _ADRIFT_M),
        (Fault.LIDAR_HOT, lidar.hot),
        (Fault.LIDAR_SILENT, lidar.silent),
        (Fault.LIDAR_BLIND, not lidar.silent and (dark or lidar.errors)),
        (Fault.LIDAR_DARK, not lidar.silent and dark),
        (Fault.GIMBAL_SILENT, gimbal.silent or gimbal.stuck or gimbal.problem),
    )
    return {fault for fault, found in checks if found}


def autopilot_problems(
    autopilot: Autopilot, settings: Settings, motion: Motion | None, now_s: float
) -> dict[str, str]:
    """What stands in the way of a flight, each with what to do about it."""
    state = autopilot.state
    if _is_silent(state, now_s):
        return {"autopilot": _why_silent(autopilot, settings)}
    if _is_deaf(state, now_s):
        return {"autopilot": "the autopilot does not answer; check the wire to it, and signing"}
    problems = {}
    if state.has_position is False or state.home is None or state.origin is None or not motion:
        awaited = (
            "it to take the lidar's pose" if settings.odometry.mode == "feed" else "a GNSS fix"
        )
        problems["position"] = f"the autopilot has no position yet; wait for {awaited}"
    elif motion.age_s > _STALE_S:
        problems["position"] = "positions come late or not at all; check the baud rate"
    if _is_low(state, settings.vehicle.battery_reserve_percent):
        problems["battery"] = "the battery is low; change it"
    return problems


def _is_silent(state: AutopilotState, now_s: float) -> bool:
    beats_stopped = now_s - state.heartbeat_s > 5.0
    return beats_stopped or now_s - state.heard_s > (_SILENT_S if state.armed else LOST_S)


def _is_deaf(state: AutopilotState, now_s: float) -> bool:
    return now_s - state.answered_s > _UNANSWERED_S


def _is_low(state: AutopilotState, reserve_percent: float) -> bool:
    percent = state.battery_percent
    return bool(state.low_batteries) or (percent is not None and percent <= reserve_percent)


def _why_silent(autopilot: Autopilot, settings: Settings) -> str:
    if autopilot.link.problem:
        return f"no link to {autopilot.link.problem}; check autopilot.url"
    if autopilot.ignored["bad_signature"]:
        return "the autopilot does not sign with our key; check autopilot.signing_key_file"
    if autopilot.firmware is None and autopilot.other_vehicles:
        heard = ", ".join(map(str, sorted(autopilot.other_vehicles)[:5]))
        return f"only system {heard} is heard; check autopilot.system_id"
    return f"no autopilot on {settings.autopilot.url}; check the cable and its port's settings"
