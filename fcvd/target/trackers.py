"""Picks the tracker that the settings ask for."""

import numpy as np

from fcvd.config.planning import Camera
from fcvd.config.target import TargetSettings
from fcvd.errors import InputError
from fcvd.geometry.geodesy import SiteFrame
from fcvd.mission.path import LOOKS_DOWN_RAD
from fcvd.mission.route import PlacedMission
from fcvd.target.learning import Learner, Region, StandOff
from fcvd.target.modelled import ModelTracker
from fcvd.target.reach import view_reach_m
from fcvd.target.registering.misfit import Unregistered
from fcvd.target.surface import Surface
from fcvd.target.tracker import Tracker

NOTHING_YET = Surface(np.empty((0, 3)), np.empty((0, 3)))


def tracker_for(
    settings: TargetSettings,
    model: Surface | None,
    site: SiteFrame,
    route: PlacedMission,
    camera: Camera,
) -> Tracker | None:
    """Raises InputError for a region or stand-off that the mission's camera cannot reach."""
    if not settings.is_learnt:
        if model is None:
            return None
        return ModelTracker(model, route.path) if settings.align else Unregistered(model)
    poses = route.path.poses
    maps_ground = np.median(poses[:, 3]) < LOOKS_DOWN_RAD
    ground_m = None if maps_ground else float(site.to_enu(route.mission.home)[2])
    if settings.stand_off_m:
        if settings.stand_off_m >= camera.range_m:
            raise InputError("target.stand_off_m must be less than camera.range_m")
        return Learner(StandOff(route.path, settings.stand_off_m, view_reach_m(camera), ground_m))
    assert settings.region_heights_m
    corners_m = np.array(settings.region_m or ())
    if settings.region:
        corners_m = site.to_enu([(*corner, 0.0) for corner in settings.region])[:, :2]
    region = Region(corners_m, settings.region_heights_m, ground_m)
    low, high = poses[:, :3].min(axis=0), poses[:, :3].max(axis=0)
    gap_m = np.linalg.norm(np.maximum(region.box_m[0] - high, low - region.box_m[1]).clip(0))
    if gap_m > view_reach_m(camera):
        raise InputError(f"the target's region is {gap_m:,.0f} m from the mission; check it")
    return Learner(region)
