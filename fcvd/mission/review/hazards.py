"""Why a mission will not work, as lines for the crew. The ground and the daemon give the same."""

import math
from collections.abc import Iterator
from itertools import groupby, product

import numpy as np

from fcvd.arrays import Floats
from fcvd.config.planning import Camera, Vehicle
from fcvd.config.settings import Settings
from fcvd.geometry.geodesy import SiteFrame
from fcvd.mission.fence import Fence
from fcvd.mission.mission import Shutter, Waypoint
from fcvd.mission.names import item_name, item_names
from fcvd.mission.path import LOOKS_DOWN_RAD
from fcvd.mission.review.estimate import flight_s, track_m
from fcvd.mission.route import PlacedMission
from fcvd.text import counted, duration_text, length_text
from fcvd.tuning import LIDAR_REACH_M

_LOWEST_M = 0.5  # above the ground
_PROBE_M, _MOST_PROBES = 0.2, 1_000_000
_CELL_KEYS = (1 << 40, 1 << 20, 1)
_MOST_RING_CORNERS = 2000
_CHECKED_M = 0.9 * LIDAR_REACH_M  # a frame's edges lie further off than its middle
_LINE_RATIO = 5e3  # of two variances; above it, OpenSfM takes the cameras to lie on a line


def hazards(
    route: PlacedMission, site: SiteFrame, fence: Fence | None, settings: Settings
) -> list[str]:
    """The gravest come first, as the pilot is sent only a few."""
    unsure = settings.target.is_learnt and settings.camera.range_m > LIDAR_REACH_M
    return [
        *_into_the_ground(route, site),
        *_through_the_structure(route),
        *(_across_the_fence(route, site, fence) if fence else ()),
        *_longer_than_a_battery(route, site, settings),
        *_beyond_the_settings(route, site, settings),
        *_unaimed_photos(route),
        *([_unchecked("camera.range_m is more")] if unsure else []),
    ]


def model_hazards(route: PlacedMission, surface_m: Floats, settings: Settings) -> list[str]:
    """`surface_m` are the points of the target's surface, a few centimetres apart."""
    return [
        *_into_the_model(route, surface_m, settings.vehicle),
        *_beyond_the_lidar(route, surface_m, settings.camera),
    ]


def _beyond_the_lidar(route: PlacedMission, surface_m: Floats, camera: Camera) -> list[str]:
    from scipy.spatial import cKDTree

    if camera.range_m <= _CHECKED_M or len(surface_m) == 0:
        return []
    standoffs_m = cKDTree(surface_m[:: len(surface_m) // 5000 + 1]).query(route.path.poses[:, :3])[
        0
    ]
    far_m = standoffs_m[(standoffs_m > _CHECKED_M) & (standoffs_m < camera.range_m)]
    return [_unchecked(f"views are up to {length_text(far_m.max())} off")] if len(far_m) else []


def _unchecked(cause: str) -> str:
    return (
        f"occlusion cannot be checked past {length_text(_CHECKED_M)}, and {cause}; "
        "those photos will not count as coverage"
    )


def _into_the_model(route: PlacedMission, surface_m: Floats, vehicle: Vehicle) -> list[str]:
    from scipy.spatial import cKDTree

    places_m = route.path.poses[:, :3]
    along_m = np.append(0.0, np.cumsum(np.linalg.norm(np.diff(places_m, axis=0), axis=1)))
    count = int(min(along_m[-1] / _PROBE_M, _MOST_PROBES)) + 1
    at_m = np.union1d(along_m, np.linspace(0, along_m[-1], count))
    probes_m = np.column_stack([np.interp(at_m, along_m, axis) for axis in places_m.T])
    # Only the surface in the probes' own cells and their neighbours' can be near enough.
    cell_m = max(vehicle.radius_m, 1.0)
    around = np.array(list(product((-1, 0, 1), repeat=3))) @ _CELL_KEYS
    cells = np.unique(np.floor(probes_m / cell_m).astype(int) @ _CELL_KEYS)
    is_near = np.isin(
        np.floor(surface_m / cell_m).astype(int) @ _CELL_KEYS, cells[:, None] + around
    )
    tree = cKDTree(surface_m[is_near], balanced_tree=False)
    hits = np.flatnonzero(tree.query(probes_m, distance_upper_bound=vehicle.radius_m)[0] < math.inf)
    if not len(hits):
        return []
    leg = _leg_name(route, int(np.searchsorted(along_m, at_m[hits[0]])))
    return [f"{leg} runs into the structure, as target.model has it; move it clear"]


def in_one_row(route: PlacedMission) -> list[str]:
    """Places on a line leave the model's turn about it open, and ODM assumes a view from above."""
    poses = route.path.poses
    if len(poses) < 2 or np.median(poses[:, 3]) < LOOKS_DOWN_RAD:
        return []
    _, across_m2, along_m2 = np.linalg.eigvalsh(np.cov(poses[:, :3].T))
    if along_m2 <= max(_LINE_RATIO * across_m2, 1.0):
        return []
    return ["the scan is one straight row, which OpenDroneMap turns on its side; add a second row"]


def _leg_name(route: PlacedMission, pose: int) -> str:
    """Of the leg that holds the step to this pose."""
    mission = route.mission
    k = min(max(int(np.searchsorted(route.places, pose)), 1), len(route.places) - 1)
    start, end = (item_name(mission.waypoints[at].seq, mission.firmware) for at in (k - 1, k))
    return f"the leg from {start} to {end}" if start != end else end


def too_far(name: str, distance_m: float, range_m: float) -> str:
    return (
        f"{name}: the surface is {length_text(distance_m)} from the camera, beyond "
        f"camera.range_m = {range_m:g}; raise that, or no photo counts as a view of it"
    )


def _into_the_ground(route: PlacedMission, site: SiteFrame) -> Iterator[str]:
    mission, places_m = route.mission, route.path.poses[:, :3]
    ground, is_known = mission.ground, np.zeros(len(places_m), bool)
    if ground and len(places_m) > 1:
        points = site.to_geodetic(places_m)
        steps, shares, under_m = ground.along(points[:-1], points[1:])
        clear_m = points[steps, 2] + shares * np.diff(points[:, 2])[steps] - under_m
        is_known[steps + (shares == 1)] = ~np.isnan(under_m)
        if (clear_m < _LOWEST_M).any():
            lowest = int(np.nanargmin(clear_m))
            side = "under" if clear_m[lowest] < 0 else "above"
            yield (
                f"{_leg_name(route, steps[lowest] + 1)} runs into the ground: "
                f"{length_text(abs(clear_m[lowest]))} {side} it, by {ground.name}; raise it"
            )
    low = [
        each
        for each, place in zip(mission.waypoints, route.places, strict=True)
        if each.position.alt_m - mission.home.alt_m < _LOWEST_M
        and each.is_flown_to
        and not (is_known[place] or each.above_ground)
    ]
    if low:
        height_m = low[0].position.alt_m - mission.home.alt_m
        where = f"{length_text(abs(height_m))} {'below' if height_m < 0 else 'above'} home"
        if low[0].aim.offset_deg is not None and low[0].on_the_way.offset_deg is None:
            name = item_name(low[0].seq, mission.firmware)
            yield (
                f"{name}: the Structure Scan's entrance altitude is {where}, "
                "in the ground; raise it"
            )
        else:
            names = item_names(list(dict.fromkeys(each.seq for each in low)), mission.firmware)
            yield f"{names}: lies {where}, in the ground unless that falls away; check its height"


def _through_the_structure(route: PlacedMission) -> Iterator[str]:
    """A Structure Scan reaches the vehicle as rings that are flown looking to the right."""
    mission, places_m = route.mission, route.path.poses[route.places, :2]
    waypoints = mission.waypoints
    aside = groupby(range(1, len(waypoints)), lambda k: waypoints[k].on_the_way.offset_deg == 90)
    for legs in (list(group) for is_aside, group in aside if is_aside):
        import shapely

        corners = places_m[legs[0] - 1 : legs[-1] + 1][:_MOST_RING_CORNERS]
        is_away = np.hypot(*(corners - corners[0]).T) > 0.05
        closings = np.flatnonzero(is_away[:-1] & ~is_away[1:])
        if not len(closings) or is_away[: closings[0] + 1].sum() < 2:
            continue
        ring = corners[: closings[0] + 1]
        # Edges that run along each other may miss by a rounding, but then the sides all but touch.
        shape = shapely.LinearRing(ring[np.append(True, np.hypot(*np.diff(ring, axis=0).T) > 0.05)])
        if not shape.is_simple or shapely.minimum_clearance(shape) < 0.05:
            yield (
                f"{item_name(waypoints[legs[0] - 1].seq, mission.firmware)}: the Structure Scan's "
                "ring crosses itself, so it runs through the structure or too near it"
            )


def _across_the_fence(route: PlacedMission, site: SiteFrame, fence: Fence) -> Iterator[str]:
    import shapely

    out, back = track_m(route, site)
    poses_m = route.path.poses[:, :3]
    ways: list[tuple[Floats, str | None]] = [(poses_m, None), (back, "the way to the landing")]
    if route.mission.home_is_given:
        ways.append((out, "the way from home"))
    shapes = [shapely.make_valid(shapely.Polygon(zone)) for zone in fence.keep_in + fence.keep_out]
    shapely.prepare(shapes)
    told: set[str] = set()
    for corners_m, name in ways:
        ends = np.stack([corners_m[np.maximum(np.arange(len(corners_m)) - 1, 0)], corners_m], 1)
        steps = shapely.linestrings(ends[:, :, :2] + [[0, 0], [1e-6, 0]])  # never of no length
        inside = (shapely.covers(shape, steps) for shape in shapes[: len(fence.keep_in)])
        crossing = shapely.STRtree(shapes[len(fence.keep_in) :]).query(steps, "intersects")[0]
        for fault, wrong in (
            ("leaves the fence", [k for covered in inside for k in np.flatnonzero(~covered)[:1]]),
            ("crosses a keep-out zone of the fence", crossing),
            ("climbs over the fence's ceiling", np.flatnonzero(corners_m[:, 2] > fence.ceiling_m)),
            (
                "goes under the fence's floor",
                [] if name else np.flatnonzero(corners_m[:, 2] < fence.floor_m),
            ),
        ):
            if len(wrong) and fault not in told:
                told.add(fault)
                yield f"{name or _leg_name(route, int(min(wrong)))} {fault}; move one of them"


def _longer_than_a_battery(
    route: PlacedMission, site: SiteFrame, settings: Settings
) -> Iterator[str]:
    time_s, battery_s = flight_s(route, site, settings.vehicle), 60 * settings.vehicle.endurance_min
    if time_s > battery_s:
        yield (
            f"the flight takes at least {duration_text(time_s)}, longer than a battery "
            f"(vehicle.endurance_min = {settings.vehicle.endurance_min:g}); it needs "
            f"{counted(math.ceil(time_s / battery_s), 'pack')}, or a higher speed"
        )


def _beyond_the_settings(
    route: PlacedMission, site: SiteFrame, settings: Settings
) -> Iterator[str]:
    mission, top_mps = route.mission, settings.vehicle.max_speed_mps
    fast = next((w for w in mission.waypoints if top_mps + 0.01 < w.speed_mps < math.inf), None)
    if fast:
        yield (
            f"{item_name(fast.seq, mission.firmware)}: the mission asks for "
            f"{fast.speed_mps:.3g} m/s, and is flown at vehicle.max_speed_mps = {top_mps:g}"
        )
    poses = route.path.poses[route.places]
    shooting = [k for k, each in enumerate(mission.waypoints) if _shoots(each)]
    # With a target, the surface may be a roof, and its own checks know better.
    has_target = settings.target.model or settings.target.is_learnt
    if shooting and not has_target and (poses[shooting, 3] < LOOKS_DOWN_RAD).all():
        height_m = poses[shooting, 2].min() - site.to_enu(mission.home)[2]
        if height_m > settings.camera.range_m and mission.home_is_given:
            name = item_name(mission.waypoints[shooting[0]].seq, mission.firmware)
            yield too_far(name, height_m, settings.camera.range_m)


def _unaimed_photos(route: PlacedMission) -> Iterator[str]:
    mission = route.mission
    seqs = [
        each.seq
        for each in mission.waypoints
        if _shoots(each) and each.aim.pitch_deg is None and each.aim.roi is None
    ]
    if seqs and not mission.is_survey:
        yield (
            f"{item_names(list(dict.fromkeys(seqs)), mission.firmware)}: photos are taken with no "
            "pitch set, so the camera is level; add a gimbal item"
        )


def _shoots(waypoint: Waypoint) -> bool:
    films = any(action.kind is Shutter.START_VIDEO for action in waypoint.camera)
    return waypoint.triggered or waypoint.takes_photo or films
