"""A mission as the operator meant it: waypoints in flight order, with jumps unrolled."""

import math
from dataclasses import dataclass
from enum import Enum

from fcvd.geometry.geodesy import Firmware, GeoPoint


class Shutter(Enum):
    PHOTO = "photo"
    EVERY_DISTANCE = "every_distance"  # a photo each `spacing` metres from here on
    EVERY_INTERVAL = "every_interval"  # one now and each `spacing` seconds, `count` in all
    STOP_DISTANCE = "stop_distance"
    STOP_INTERVAL = "stop_interval"
    START_VIDEO = "start_video"
    STOP_VIDEO = "stop_video"


@dataclass(frozen=True)
class CameraAction:
    kind: Shutter
    spacing: float = 0.0
    count: int = 0  # 0 is endless


@dataclass(frozen=True)
class Aim:
    """Where the camera looks. With nothing set it is left open, and faces the way of travel."""

    heading_deg: float | None = None  # clockwise from north
    pitch_deg: float | None = None
    roi: GeoPoint | None = None  # gives whichever of the two angles is not set
    offset_deg: float | None = None  # to the right of the way of travel, failing all of those


@dataclass(frozen=True)
class Waypoint:
    seq: int  # the autopilot's number for its item
    position: GeoPoint
    on_the_way: Aim  # along the leg that ends here
    aim: Aim  # here, once the items that follow it have acted
    above_sea: bool = False  # its height was given above sea level, not above home
    speed_mps: float = math.inf  # the limit on the way here
    hold_s: float = 0.0
    camera: tuple[CameraAction, ...] = ()
    turn_deg: float = 0.0  # a clockwise turn on the spot, from the heading of arrival
    circle: tuple[float, float] | None = None  # radius in metres, and clockwise turns about it
    gate: bool = False  # a place on the leg between its neighbours, there only for `camera`


@dataclass(frozen=True)
class Mission:
    firmware: Firmware
    home: GeoPoint
    waypoints: tuple[Waypoint, ...]  # never empty
    takeoff_seq: int | None = None
    takeoff_height_m: float | None = None  # above home
    landing: GeoPoint | None = None  # on the ground; home, for a return to launch
    landing_seq: int | None = None
    is_survey: bool = False  # a mapping pattern that sets no angle, so the camera looks down
    warnings: tuple[str, ...] = ()
