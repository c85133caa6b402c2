"""The parameters that the autopilot needs to fly by the lidar's pose."""

from fcvd.daemon.preflight.finding import Level
from fcvd.daemon.preflight.rules import Rule, Setup, has_bits
from fcvd_drivers.mavlink.outside_pose import GNSS_SOURCE, OUTSIDE_SOURCE

_UNUSED = "the autopilot does not fly by the lidar's pose"
_LATE = "the pose is taken for older than it is, and the vehicle swings"
_LONGEST_DELAY_MS = 30
_NO_FALLBACK = "the autopilot cannot fall back on GNSS"


def _needs(name: str, wanted: int, otherwise: str, meaning: str = "") -> Rule:
    return Rule(
        name, lambda value, _: value == wanted, otherwise, wanted, meaning, level=Level.PROBLEM
    )


def _no_lever(name: str) -> Rule:
    """The pose is the airframe's already."""
    return Rule(name, lambda value, _: value == 0, "lidar.offset_m counts twice", 0, optional=True)


def _has_no_fix(setup: Setup) -> bool:
    return setup.state.fix is None


def _fallback(name: str, wanted: int) -> Rule:
    return Rule(
        name, lambda value, setup: value == wanted or _has_no_fix(setup), _NO_FALLBACK, wanted
    )


FEED_RULES = {
    "px4": (
        _needs("EKF2_EV_CTRL", 15, _UNUSED, "position, height, velocity and yaw"),
        Rule(
            "EKF2_HGT_REF",
            lambda value, _: value == 3,
            "the height follows another sensor, and wanders",
            3,
            "vision; then reboot",
        ),
        Rule("EKF2_EV_DELAY", lambda value, _: value <= _LONGEST_DELAY_MS, _LATE, 0),
        Rule(
            "EKF2_GPS_CTRL",
            lambda value, setup: has_bits(value, 1) or _has_no_fix(setup),
            _NO_FALLBACK,
            "set 7, unless the fix is a poor one indoors",
        ),
        Rule(
            "COM_ARM_WO_GPS",
            lambda value, setup: value != 0 or not _has_no_fix(setup),
            "it does not arm without GNSS",
            1,
        ),
        *(_no_lever(f"EKF2_EV_POS_{axis}") for axis in "XYZ"),
    ),
    "ardupilot": (
        _needs("VISO_TYPE", 1, _UNUSED, "MAVLink; then reboot"),
        *(
            _needs(f"EK3_SRC1_{name}", OUTSIDE_SOURCE, _UNUSED, "ExternalNav")
            for name in ("POSXY", "POSZ", "VELXY", "VELZ", "YAW")
        ),
        *(_fallback(f"EK3_SRC2_{name}", GNSS_SOURCE) for name in ("POSXY", "VELXY", "VELZ")),
        *(_fallback(f"EK3_SRC2_{name}", 1) for name in ("POSZ", "YAW")),
        Rule(
            "VISO_DELAY_MS", lambda value, _: value <= _LONGEST_DELAY_MS, _LATE, 10, optional=True
        ),
        *(_no_lever(f"VISO_POS_{axis}") for axis in "XYZ"),
    ),
}
