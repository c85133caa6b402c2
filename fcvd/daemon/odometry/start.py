"""Where a vehicle that navigates by its lidar stands before its first flight."""

from typing import NamedTuple

from fcvd.config.odometry import OdometrySettings
from fcvd.geometry.geodesy import SiteFrame
from fcvd_drivers.mavlink.autopilot import Autopilot
from fcvd_drivers.mavlink.state import Place

_FLOWN_TO = (16, 17, 18, 19, 22, 31, 82)  # waypoints, loiters and the take-off
_MARK_M, _GNSS_M = 0.1, 1.0


class StartPlace(NamedTuple):
    place: Place
    within_m: float  # a smaller difference is not worth a reset of the autopilot's estimate
    item: int | None = None  # of the mission, if it was taken from there


def start_place(
    settings: OdometrySettings, origin: tuple[float, float, float] | None, autopilot: Autopilot
) -> StartPlace | None:
    """As the settings say, or else as GNSS does, or else under the mission's first point."""
    if settings.start_m and origin:
        return StartPlace(Place(*SiteFrame(origin).to_geodetic(settings.start_m).tolist()), _MARK_M)
    if autopilot.state.fix:
        return StartPlace(autopilot.state.fix, _GNSS_M)
    stored, firmware = autopilot.missions and autopilot.missions.stored, autopilot.firmware
    for item in stored.items[firmware.first_item :] if stored and firmware else ():
        lat_deg, lon_deg = item.x / 1e7, item.y / 1e7
        if item.command in _FLOWN_TO and (item.x or item.y) and abs(lat_deg) <= 90:
            return StartPlace(
                Place(lat_deg, lon_deg, origin[2] if origin else 0), _MARK_M, item.seq
            )
    return None
