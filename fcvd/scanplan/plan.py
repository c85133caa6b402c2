"""Plans a scan of a structure."""

from dataclasses import dataclass

import numpy as np

from fcvd.arrays import Bools, Floats, Ints
from fcvd.errors import InputError
from fcvd.geometry.camera import YAW, Vector
from fcvd.scanplan import airspace
from fcvd.scanplan.airspace import Airspace, airspace_for, cell_of, centres_m, widest_gap_m
from fcvd.scanplan.brief import Brief, Rules, rules_for
from fcvd.scanplan.forecast import Forecast, forecast
from fcvd.scanplan.refine import flight_s, refined
from fcvd.scanplan.sight import Runs, elements_of, free_lengths
from fcvd.scanplan.structure import Structure, even_sample
from fcvd.scanplan.tour import tour
from fcvd.scanplan.viewpoints import BEYOND_GIMBAL, REACHED, best_views, cover
from fcvd.target.surface import Surface

REASONS = {
    airspace.TIGHT: "buried, or with no room for the vehicle before it",
    airspace.SHUT_OFF: "faces a space that this scan does not enter",
    airspace.LOW: "on the ground, or seen only from too near it",
    airspace.FENCED: "seen only from beyond the fence",
    BEYOND_GIMBAL: "beyond the gimbal's travel",
    REACHED: "within reach, but not worth the detour",
}
_ELEMENTS_PER_STANDOFF = 8
_LEAST_ELEMENTS, _MOST_ELEMENTS = 2500, 300_000
_CHECKS_PER_ELEMENT = 3
_SHORT_SCAN, _LEVEL_BY_LEVEL = 40, 0.2  # waypoints; and the share of the speed that climbs then get
_ROOM_SHARE = 0.8  # of the widest gap indoors, as the stand-off: there must be room to move
_GROUND_M, _LEVEL = 0.4, 0.8  # level surface this low is the ground itself


@dataclass(frozen=True)
class ScanPlan:
    poses: Floats  # (n, 5): x, y, z, pitch, yaw
    home_enu_m: Vector
    standoff_m: float
    scan_s: float  # at the vehicle's limits
    sample: Surface  # of the surface that was asked for
    area_m2: float
    forecast: Forecast
    reasons: Ints  # by element of the sample: a key of `REASONS`, for one that is not covered
    warnings: tuple[str, ...]

    @property
    def in_reach(self) -> Bools:
        return self.forecast.covered | (self.reasons == REACHED)


def plan_scan(structure: Structure, brief: Brief) -> ScanPlan:
    from scipy.spatial import cKDTree

    air = airspace_for(structure, brief)
    rules = rules_for(brief, _standoff_m(air, brief))
    area_m2, rng = float(structure.areas_m2.sum()), np.random.default_rng(0)
    wished = area_m2 * (_ELEMENTS_PER_STANDOFF / rules.standoff_m) ** 2
    count = min(int(np.clip(wished, _LEAST_ELEMENTS, _MOST_ELEMENTS)), len(structure.areas_m2))

    sample = even_sample(structure, count, rng)
    free = free_lengths(structure, sample, rules)
    views, reasons = best_views(rules, air, sample.points_enu_m, sample.normals, free)
    reasons[_is_ground(air, sample)] = airspace.LOW
    if not len(reached := np.flatnonzero(reasons == REACHED)):
        reason = REASONS[int(np.bincount(reasons).argmax())]
        raise InputError(f"no viewpoint shows any of the surface; most is {reason}")
    elements = elements_of(sample, free, reached, _at_edge(air, rules, sample))
    stops = cover(rules, elements, views[reached], area_m2 / count)
    stops = stops if len(stops) else views[reached[:1]]
    poses = _path(rules, air, elements, views, stops, brief.home_enu_m)
    poses[:, YAW] = np.unwrap(poses[:, YAW])

    checks = even_sample(structure, _CHECKS_PER_ELEMENT * count, rng)
    expected = forecast(structure, air, rules, poses, checks)
    # The normal counts as distance too, or the two faces of a wall would swap reasons.
    spots, missed = (np.hstack([s.points_enu_m, s.normals]) for s in (sample, checks))
    why = np.full(len(missed), REACHED)
    why[~expected.covered] = reasons[cKDTree(spots).query(missed[~expected.covered])[1]]
    home = brief.home_enu_m or _take_off_place(air, poses[0, :3])
    scan_s, warnings = flight_s(rules, poses), _warnings(air, brief)
    return ScanPlan(poses, home, rules.standoff_m, scan_s, checks, area_m2, expected, why, warnings)


def _path(
    rules: Rules, air: Airspace, elements: Runs, views: Floats, stops: Floats, home_m: Vector | None
) -> Floats:
    """Refining keeps a tour's layout, so a short scan is also tried level by level."""
    slow_mps = _LEVEL_BY_LEVEL * rules.limits.speed_mps
    level = rules._replace(limits=rules.limits._replace(climb_mps=slow_mps, descent_mps=slow_mps))
    paths = []
    for prices in (rules, level):
        paths.append(refined(rules, air, elements, views, tour(prices, air, stops, home_m), home_m))
        if len(paths[0][0]) > _SHORT_SCAN:
            break
    return min(paths, key=lambda path: path[1])[0]


def _standoff_m(air: Airspace, brief: Brief) -> float:
    if not brief.inside:
        return brief.wished_standoff_m
    widest_m = widest_gap_m(air)
    if brief.standoff_m is None:
        return min(brief.wished_standoff_m, _ROOM_SHARE * widest_m)
    if brief.standoff_m > widest_m + air.cell_m:
        raise InputError(
            f"a stand-off of {brief.standoff_m:.3g} m cannot fit inside: no place there is over "
            f"{widest_m:.1f} m from the structure"
        )
    return brief.standoff_m


def _columns(air: Airspace, points_m: Floats) -> tuple[Ints, ...]:
    return tuple(((points_m - air.corner_m)[:, :2] / air.cell_m).astype(int).T)


def _at_edge(air: Airspace, rules: Rules, sample: Surface) -> Bools:
    """The foot and the top of a wall, where a pass has no neighbour to overlap."""
    from scipy import ndimage

    columns, heights_m = _columns(air, sample.points_enu_m), sample.points_enu_m[:, 2]
    tops_m = air.ground_m.copy()
    np.maximum.at(tops_m, columns, heights_m)
    tops_m = ndimage.maximum_filter(tops_m, 5)
    within_m = np.minimum(heights_m - air.ground_m[columns], tops_m[columns] - heights_m)
    band_m = (1 - rules.strip_share) * rules.standoff_m * rules.limits.tan_up
    return (within_m < band_m) & (abs(sample.normals[:, 2]) < _LEVEL)


def _warnings(air: Airspace, brief: Brief) -> tuple[str, ...]:
    if not brief.home_enu_m:
        return ()
    over_home = np.add(brief.home_enu_m, (0, 0, brief.least_gap_m + air.cell_m))
    cell = cell_of(air, tuple(over_home))
    is_near = np.linalg.norm(centres_m(air, np.array(cell)) - over_home) < air.cell_m
    is_within = is_near and air.within[cell]
    if is_near and air.cells[cell] == airspace.FENCED:
        return ("home lies beyond the fence, or too near it",)
    if is_within and not brief.inside:
        return ("home lies within the structure's walls; if that is indoors, add --inside",)
    if brief.inside and not is_within:
        return ("home lies outside the structure; take off within it",)
    return ()


def _is_ground(air: Airspace, sample: Surface) -> Bools:
    heights_m = sample.points_enu_m[:, 2] - air.ground_m[_columns(air, sample.points_enu_m)]
    return (heights_m < _GROUND_M) & (abs(sample.normals[:, 2]) > _LEVEL)


def _take_off_place(air: Airspace, first_m: Floats) -> Vector:
    """On the ground, under the nearest open air that has nothing of the structure below it."""
    lowest = (air.cells != airspace.LOW).argmax(axis=2)
    cells = np.column_stack([*np.indices(lowest.shape).reshape(2, -1), lowest.ravel()])
    places_m = centres_m(air, cells)
    places_m[:, 2] = air.ground_m.ravel()
    states = air.cells[tuple(cells.T)]
    away_m = np.linalg.norm(places_m - first_m, axis=1) + 1e6 * (states != airspace.OPEN)
    east, north, up = places_m[away_m.argmin()].tolist()
    return east, north, up
