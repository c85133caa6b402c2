"""The parameters that the arming gate and the obstacle distances need."""

from fcvd.config.autopilot import AutopilotSettings
from fcvd.daemon.preflight.rules import Rule, Setup, has_bits

_OPEN = "the vehicle arms whether or not fcvd is ready"
_UNGUARDED = "obstacles do not stop the pilot's flying"
_PROXIMITY_BIT = 2
_FILTER_HZ = 2
_LEAST_ROOM_M, _ROOM_M = 0.5, 1.5  # past the propellers


def _leaves_room(distance_m: float, setup: Setup) -> bool:
    return distance_m >= setup.settings.vehicle.radius_m + _LEAST_ROOM_M


def _with_room_m(_: float, setup: Setup) -> float:
    return round(setup.settings.vehicle.radius_m + _ROOM_M, 1)


def _guarded_task(_: float, setup: Setup) -> int:
    """PX4 1.16 moved its collision prevention from the other Position tasks to the default."""
    return 3 if setup.state.is_older_than(1, 16) else 4


_GATE = {
    "px4": (
        Rule("COM_ARM_AUTH_REQ", lambda value, _: value != 0, _OPEN, 1),
        Rule("COM_ARM_AUTH_MET", lambda value, _: value == 0, "the first try to arm fails", 0),
        Rule("COM_ARM_AUTH_TO", lambda value, _: value >= 0.3, "fcvd's answer may be too late", 1),
    ),
    "ardupilot": (
        Rule("SCR_ENABLE", lambda value, _: value != 0, _OPEN, 1, "then reboot"),
        Rule(
            "SCR_ENABLE",
            lambda value, setup: value == 0 or "FCVD_GATE" in setup.state.parameters,
            f"fcvd_gate.lua does not run, so {_OPEN}",
            "copy it to APM/scripts and reboot",
            optional=True,
        ),
        Rule("FCVD_GATE", lambda value, _: value != 0, _OPEN, 1, optional=True),
        Rule("ARMING_CHECK", lambda value, _: value != 0, _OPEN, 1, optional=True),
    ),
}
_DISTANCES = {
    "px4": (
        Rule("CP_DIST", _leaves_room, _UNGUARDED, _with_room_m),
        Rule(
            "MPC_POS_MODE",
            lambda value, setup: (value == 4) == (_guarded_task(value, setup) == 4),
            _UNGUARDED,
            _guarded_task,
        ),
    ),
    "ardupilot": (
        Rule("PRX1_TYPE", lambda value, _: value == 2, _UNGUARDED, 2, "MAVLink; then reboot"),
        # These two are there only once the sensor has a type.
        Rule("PRX1_ORIENT", lambda value, _: value == 0, "left and right swap", 0, optional=True),
        Rule("PRX1_YAW_CORR", lambda value, _: value == 0, "obstacles turn", 0, optional=True),
        Rule(
            "PRX_FILT",
            lambda value, _: not 0 < value < _FILTER_HZ,  # 0 is no filter
            "distances lag, so the vehicle stops late and swings back",
            _FILTER_HZ,
        ),
        Rule(
            "AVOID_ENABLE",
            lambda value, _: has_bits(value, _PROXIMITY_BIT),
            _UNGUARDED,
            lambda value, _: int(value) | _PROXIMITY_BIT,
        ),
        Rule("AVOID_MARGIN", _leaves_room, _UNGUARDED, _with_room_m, optional=True),
    ),
}


def safeguard_rules(firmware: str, settings: AutopilotSettings) -> tuple[Rule, ...]:
    gate = _GATE[firmware] if settings.arming_gate else ()
    return gate + (_DISTANCES[firmware] if settings.obstacle_distances else ())
