"""Findings on how the autopilot is set up: its vehicle, its version and its parameters."""

from collections.abc import Iterator

from fcvd.config.settings import Settings
from fcvd.daemon.missions.fence_limits import FENCE_PARAMETERS
from fcvd.daemon.preflight import ardupilot, px4
from fcvd.daemon.preflight.finding import Finding, Level
from fcvd.daemon.preflight.odometry import FEED_RULES
from fcvd.daemon.preflight.return_item import RETURN_PARAMETERS
from fcvd.daemon.preflight.rules import Rule, Setup
from fcvd.daemon.preflight.safeguards import safeguard_rules
from fcvd_drivers.mavlink.autopilot import Autopilot
from fcvd_drivers.mavlink.codec import dialect

_RULES = {"px4": px4.RULES, "ardupilot": ardupilot.RULES}
_OLDEST = {"px4": (1, 14), "ardupilot": (4, 4)}


def parameters_read(settings: Settings) -> dict[str, tuple[str, ...]]:
    """By firmware."""
    return {
        firmware: tuple(
            dict.fromkeys(
                [name for rule in _rules(firmware, settings) for name in (rule.name, *rule.reads)]
                + [*FENCE_PARAMETERS[firmware], *RETURN_PARAMETERS[firmware]]
            )
        )
        for firmware in _RULES
    }


def setup_findings(autopilot: Autopilot, settings: Settings) -> Iterator[Finding]:
    firmware, state = autopilot.firmware, autopilot.state
    if firmware is None:
        return
    if not state.is_multirotor:
        kind = dialect.enums["MAV_TYPE"].get(state.vehicle_type)
        name = kind.name.removeprefix("MAV_TYPE_") if kind else state.vehicle_type
        text = f"the vehicle's type is {name}, and fcvd flies only multirotors"
        yield Finding("vehicle", Level.PROBLEM, text)
        return
    if not autopilot.has_parameters:
        yield Finding("parameters", Level.PROBLEM, "reading the parameters")
        return
    oldest = _OLDEST[firmware.name]
    if state.version and state.version < oldest:
        has, needs = (".".join(map(str, version)) for version in (state.version, oldest))
        text = f"version {has} is older than fcvd knows; install {needs} or later"
        yield Finding("firmware", Level.WARNING, text)
    setup = Setup(state, settings)
    rules = _rules(firmware.name, settings)
    yield from filter(None, (rule.judge(setup) for rule in rules))


def _rules(firmware: str, settings: Settings) -> tuple[Rule, ...]:
    feed = FEED_RULES[firmware] if settings.odometry.mode == "feed" else ()
    return *_RULES[firmware], *safeguard_rules(firmware, settings.autopilot), *feed
