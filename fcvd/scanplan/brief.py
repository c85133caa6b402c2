"""What the crew asks of a scan, and the same as the kernels take it."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

from fcvd.arrays import Floats
from fcvd.config.limits import Limits, limits_for
from fcvd.config.service import Photos
from fcvd.config.settings import Settings
from fcvd.errors import InputError
from fcvd.geometry.camera import Vector, camera_axes
from fcvd.mission.fence import Fence

SIDE_OVERLAP = 0.6
STANDOFF_RANGES = 0.7  # leaves depth for slanting views and for recesses
_SPARE_OUTSIDE_M, _SPARE_INSIDE_M = 1.0, 0.4  # beyond the flight's clearance, to repair in
_FREE_SLACK, _GIVEN_SLACK = 0.18, 0.06  # with no stand-off given, and with one
_NEAREST_STANDOFFS = 0.5  # photos match best within a factor of two in range


@dataclass(frozen=True)
class Brief:
    settings: Settings
    standoff_m: float | None = None  # by default, what suits the camera's range and the room
    inside: bool = False
    side_overlap: float = SIDE_OVERLAP  # between passes; along one it is `photos.overlap`
    clearance_m: float | None = None  # from the structure, the ground and the fence
    home_enu_m: Vector | None = None
    # From (n, 2) places to heights. By default level with home, or else with the model's base.
    ground_m: Callable[[Floats], Floats] | None = None
    fence: Fence = field(default_factory=Fence)

    def __post_init__(self) -> None:
        range_m, flown_m = self.settings.camera.range_m, self.limits.clearance_m
        if self.clearance_m is not None and self.clearance_m < flown_m:
            raise InputError(
                f"a clearance of {self.clearance_m:g} m is less than the "
                f"{math.ceil(100 * flown_m) / 100:g} m that this vehicle keeps in flight"
            )
        if self.wished_standoff_m >= range_m:
            raise InputError(
                f"a stand-off of {self.wished_standoff_m:.3g} m cannot fit: the camera's range "
                f"ends at {range_m:g} m; come nearer, or raise camera.range_m"
            )
        if self.wished_standoff_m < self.least_gap_m:
            cure = "stand further off" if self.standoff_m else "raise camera.range_m"
            raise InputError(
                f"a stand-off of {self.wished_standoff_m:.3g} m cannot fit: the clearance is "
                f"{self.least_gap_m:.3g} m; {cure}, or lower --clearance"
            )

    @property
    def limits(self) -> Limits:
        """With a given stand-off, surface that is much further off does not count as shown."""
        limits = limits_for(self.settings.vehicle, self.settings.camera)
        deepest_m = (self.standoff_m or math.inf) / STANDOFF_RANGES
        return limits._replace(range_m=min(limits.range_m, deepest_m))

    @property
    def wished_standoff_m(self) -> float:
        if self.standoff_m is None:
            return STANDOFF_RANGES * self.settings.camera.range_m
        return self.standoff_m

    @property
    def least_gap_m(self) -> float:
        spare_m = _SPARE_INSIDE_M if self.inside else _SPARE_OUTSIDE_M
        return self.clearance_m or self.limits.clearance_m + spare_m

    @property
    def nearest_m(self) -> float:
        """To the structure."""
        return max(self.least_gap_m, _NEAREST_STANDOFFS * (self.standoff_m or 0.0))


class Rules(NamedTuple):
    limits: Limits
    standoff_m: float
    slack: float  # the share of it by which the scan may stray for nothing
    fresh_share: float  # of each photo
    strip_share: float  # of the picture, across a pass, that the next pass does not repeat
    lidar_up: Vector  # its axis, in the airframe's forward, left and up


def rules_for(brief: Brief, standoff_m: float) -> Rules:
    roll, pitch, yaw = map(math.radians, brief.settings.lidar.mount_deg)
    return Rules(
        brief.limits,
        float(standoff_m),
        _FREE_SLACK if brief.standoff_m is None else _GIVEN_SLACK,
        1.0 - brief.settings.photos.overlap,
        1.0 - brief.side_overlap,
        camera_axes(-pitch, yaw, roll)[2],
    )


def pixels_per_rad(photos: Photos) -> float:
    """At the picture's centre, so a pixel's size is the range over this."""
    return math.degrees(photos.lens_px_per_deg)
