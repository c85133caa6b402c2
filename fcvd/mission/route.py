"""From a `Mission` to the `NominalPath` that the planner takes."""

import math
from dataclasses import dataclass, replace

import numpy as np

from fcvd.arrays import Bools, Floats, Ints
from fcvd.config.planning import Camera
from fcvd.geometry.geodesy import SiteFrame
from fcvd.mission.mission import SETTLE_S, Mission
from fcvd.mission.names import item_name
from fcvd.mission.path import NominalPath
from fcvd.mission.routing.attitude import Sights, stops
from fcvd.mission.routing.contours import following_ground
from fcvd.mission.routing.legs import PoseBuilder


@dataclass(frozen=True)
class PlacedMission:
    """A mission in the site frame. The path has a pose for each waypoint, and more between them
    wherever plain interpolation would point the camera wrongly."""

    mission: Mission
    path: NominalPath
    places: Ints  # for each waypoint, the index of its pose
    warnings: tuple[str, ...]  # the mission's too

    def reached(self, place: float) -> int:
        """How many waypoints lie at or before a place on the path, such as `Plan.progress`."""
        return int(np.searchsorted(self.places, place + 1e-6, side="right"))

    def shifted(self, shift_m: Floats, turn_rad: float = 0.0) -> NominalPath:
        """The path, once the site is found to stand `shift_m` from where the map has it, after
        a turn about its origin.

        Home was measured with the same error, so heights above it are right as they are, and so
        is a return to it.
        """
        above_sea = [waypoint.above_sea for waypoint in self.mission.waypoints]
        poses, landing = self.path.poses.copy(), self.path.landing_enu_m
        cos, sin = math.cos(turn_rad), math.sin(turn_rad)
        turn = np.array([[cos, sin], [-sin, cos]])
        poses[:, :2] = poses[:, :2] @ turn + shift_m[:2]
        poses[:, 4] += turn_rad
        poses[:, 2] += shift_m[2] * np.interp(np.arange(len(poses)), self.places, above_sea)
        if landing is not None and self.mission.landing != self.mission.home:
            landing = np.append(landing[:2] @ turn + shift_m[:2], landing[2])
        return replace(self.path, poses=poses, landing_enu_m=landing)


def build_route(mission: Mission, site: SiteFrame, camera: Camera) -> PlacedMission:
    sights = Sights(mission, site)
    builder = PoseBuilder(mission, sights, camera)
    for stop in stops(mission, site):
        builder.add(stop)
    rows, places = following_ground(mission, sights, *builder.finish())
    poses = rows[:, :5].copy()
    warnings = list(mission.warnings)
    if mission.is_survey:
        warnings.append("the survey sets no gimbal pitch, so the camera looks down")
    clamped = np.clip(poses[:, 3], *np.radians(camera.pitch_deg))
    beyond = np.flatnonzero(abs(clamped - poses[:, 3]) > math.radians(0.5))
    if len(beyond) and not mission.is_survey:
        seq = mission.waypoints[min(np.searchsorted(places, beyond[0]), len(places) - 1)].seq
        warnings.append(
            f"{item_name(seq, mission.firmware)}: pitch "
            f"{math.degrees(poses[beyond[0], 3]):.0f} is beyond the gimbal, and is clamped"
        )
    poses[:, 3] = clamped
    holds_s = rows[:, 6].copy()
    holds_s[places] = np.maximum(holds_s[places], SETTLE_S * _shares_its_spot(mission))
    landing = site.to_enu(mission.landing) if mission.landing else None
    path = NominalPath(poses, rows[:, 5].copy(), holds_s, landing)
    return PlacedMission(mission, path, places, tuple(warnings))


def _shares_its_spot(mission: Mission) -> Bools:
    """The photos at a waypoint with several views."""
    further = np.array([each.further_view for each in mission.waypoints])
    photos = np.array([each.takes_photo for each in mission.waypoints])
    return photos & (further | np.append(further[1:], False))
