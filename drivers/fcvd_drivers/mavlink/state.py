"""What the autopilot has reported. Positions are in its local frame: north, east, down."""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

from fcvd_drivers.mavlink.firmware import ModeName

Vector = tuple[float, float, float]
ON_GROUND, IN_AIR, TAKING_OFF, LANDING = 1, 2, 3, 4
# MAV_TYPE: 4, 6, 8, 3, 12 and 10 rotors, and any number.
_MULTIROTORS = (2, 13, 14, 15, 29, 35, 43)


class Position(NamedTuple):
    time_s: float  # on our clock
    ned_m: Vector
    velocity_ned_mps: Vector
    boot_ms: int  # on the autopilot's, which gives exact intervals


class Attitude(NamedTuple):
    time_s: float
    roll_rad: float
    pitch_rad: float
    yaw_rad: float  # clockwise from north
    yaw_rate_rps: float  # of that angle, not about the airframe's axis
    boot_ms: int


class Place(NamedTuple):
    latitude_deg: float
    longitude_deg: float
    altitude_m: float  # above sea level


@dataclass
class AutopilotState:
    heard_s: float = -math.inf  # any message
    answered_s: float = -math.inf  # a reply, which proves that we are heard
    heartbeat_s: float = -math.inf
    vehicle_type: int = 0  # MAV_TYPE
    version: tuple[int, int, int] | None = None  # of the firmware
    mode: ModeName = "other"
    armed: bool = False
    critical: bool = False  # a failsafe has the vehicle
    landed_state: int = 0
    has_position: bool | None = None  # by the estimator's flags
    fix: Place | None = None  # where GNSS alone puts it; None without a fix
    had_fix: bool = False  # since it was last disarmed
    gnss_accuracy_m: tuple[float, float] | None = None  # horizontal and vertical, one sigma
    battery_percent: int | None = None
    battery_volts: float | None = None
    battery_times_s: dict[int, int] = field(default_factory=dict)  # of those that tell theirs
    low_batteries: set[int] = field(default_factory=set)
    fence_enabled: bool = False
    home: Place | None = None
    home_ned_m: Vector | None = None
    origin: Place | None = None
    target: Position | None = None  # the position target that it echoes
    parameters: dict[str, float] = field(default_factory=dict)
    parameter_types: dict[str, int] = field(default_factory=dict)  # MAV_PARAM_TYPE

    def is_older_than(self, major: int, minor: int) -> bool:
        return self.version is not None and self.version < (major, minor)

    @property
    def battery_left_s(self) -> int | None:
        return min(self.battery_times_s.values(), default=None)

    @property
    def is_multirotor(self) -> bool:
        return self.vehicle_type in _MULTIROTORS
