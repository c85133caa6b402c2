"""Viewpoint repair: a clean view for each station of a stretch (paper, Eq. 14).

The paper chooses each replacement alone. Here they are chosen together, by dynamic programming
along the stations, so that each is cheap to reach from the last and shows what the others miss.
The route's own view at a station is always a candidate, so what is sound stays as it is.
"""

import math
from typing import NamedTuple

import numpy as np

from fcvd import tuning
from fcvd.arrays import Floats, Ints
from fcvd.coverage.uncovered import FULL
from fcvd.geometry.camera import PITCH, YAW, Vector, along, minus, norm, row, scaled
from fcvd.jit import inline, kernel, leaf
from fcvd.mapping.clearance import clearance
from fcvd.planner.budget import Budget
from fcvd.planner.cost import CLEAN, FLIGHT, VIEW
from fcvd.planner.knots import COLUMNS, PROGRESS
from fcvd.planner.problem import Problem
from fcvd.planner.repair.confirm import confirm, sweep_price
from fcvd.planner.repair.hops import is_hop, least_of, write_arrivals
from fcvd.planner.repair.stakes import count_on, gather_stakes, missed_s, ranked, write_owed
from fcvd.planner.repair.stations import (
    OFFSETS,
    across_path,
    may_wait,
    settled,
    short_of_end,
    stations_after,
)
from fcvd.planner.repair.ways import (
    BEFORE,
    CHARGED,
    CONFIRMED,
    COST,
    KEPT,
    KNOT,
    NEVER,
    NUMBER,
    OCCLUDER,
    PRICE,
    ROOM,
    SCORE,
    SIDE,
    SPENT,
    VIA,
    Station,
    StationPlace,
    WayTable,
    blank_table,
    off_path_at_m,
    traced,
    write_waiting,
    write_way,
)
from fcvd.planner.route import Route, Views
from fcvd.visibility.masks import LANES, SIDES, mask_at, write_lanes

_LEAST_PACE = 0.7  # times the nominal time, that the rest of a way will take
_SPARE_S = 6.0


class Attempt(NamedTuple):
    """One that follows a failure may skip stations. Every other one of those takes the places
    between the usual ones, and wider hops."""

    most_places: int
    skips: bool
    staggered: bool


def repaired_viewpoints(
    problem: Problem, route: Route, first: int, budget: Budget, failures: int = 0
) -> Views:
    """From knot `first` of the route, which is the first view, to the end of the horizon."""
    failed, made = failures > 0, problem.masks.counts[2]
    attempt = Attempt(tuning.MOST_PLACES * budget.effort, failed, failures % 2 == 1)
    stations = stations_after(problem, route.progress[first], round(route.progress[-1]))
    chosen, places = _chosen(problem, route, first, stations, attempt)
    made = problem.masks.counts[2] - made
    budget.spend(tuning.WORK_PER_PLACE * places + tuning.WORK_PER_MASK * made)
    return Views(chosen[:, :COLUMNS].copy(), chosen[:, KNOT].astype(np.int64))


@kernel
def _chosen(
    problem: Problem, route: Route, start: int, stations: Ints, attempt: Attempt
) -> tuple[Floats, int]:
    """Its rows, and how many places were tried."""
    table, knots = blank_table(len(stations), len(problem.uncovered.ids)), route.knots
    places, limits = np.empty((len(OFFSETS), 4)), problem.limits
    _begin(problem, route, start, table)
    slack_s = tuning.SIDE_SLACK_S + 1.5 * route.shortfall_s  # which a dear way may yet make good
    present_s = route.shortfall_s + route.costs.terms[start + 1 :, :CLEAN].sum()
    first, end, knot, tried, passed = 1, 2, start, 0, knots[start, PROGRESS]
    for here in stations:
        before, kept_s, last = knot, 0.0, here == stations[-1]
        table.since[:] = 0.0
        while knot < len(knots) - 1 and (last or knots[knot, PROGRESS] < here - 0.5):
            knot += 1
            kept_s += route.costs.terms[knot, FLIGHT] + route.costs.terms[knot, VIEW]
            count_on(problem, route, knot, table.since)
        least_s = table.ways[first:end, SPENT].min()
        left_s = _LEAST_PACE * (stations[-1] - here) * limits.step_m / limits.speed_mps
        most_s = min(
            tuning.DEARER_BY * present_s + _SPARE_S - left_s,
            least_s + tuning.BEAM_S + route.shortfall_s,
        )
        final = here == len(problem.nominal) - 1 and not problem.open_end
        station = Station(
            here,
            final,
            knot if knot > before else -1,
            kept_s,
            slack_s,
            math.inf if final else most_s,
            least_s,
            tuning.WIDE_HOP_CELLS if attempt.staggered else tuning.HOP_CELLS,
            *across_path(problem, here, max(here - passed, 1.0)),
            *ranked(problem.nominal, table, first, end),
        )
        new, taken = _visit(problem, knots, table, station, attempt, places, end)
        tried, passed = tried + taken, here
        if new > end:
            first, end = end, new
            confirm(problem, table.ways, first, end, tuning.CONFIRMED_WAYS * (1 + last))
    return traced(problem, table.ways, first, end), tried


@kernel
def _visit(
    problem: Problem,
    knots: Floats,
    table: WayTable,
    station: Station,
    attempt: Attempt,
    places: Floats,
    end: int,
) -> tuple[int, int]:
    """Add a station's ways from row `end` on. Gives the row after them, and the places tried."""
    here, kept, new, taken = station.knot, station.kept, end, 0
    within_m = problem.arrives_within_m if station.final else math.inf
    if kept >= 0 and off_path_at_m(problem, knots, kept, here) <= within_m:
        point, pitch, yaw = row(knots, kept), knots[kept, PITCH], knots[kept, YAW]
        write_lanes(problem.limits, pitch, yaw, table.lanes)
        place = StationPlace(point, _room_m(problem, point), pitch, yaw, KEPT)
        new = _extend(problem, table, station, place, new)
    pitch, yaw = problem.nominal[here, PITCH], problem.nominal[here, YAW]
    write_lanes(problem.limits, pitch, yaw, table.lanes)
    _reachable(problem, table.ways, station, attempt.staggered, places)
    for at in np.argsort(places[:, 3]):
        beyond = new > end and off_path_at_m(problem, places, at, here) > within_m
        if taken >= attempt.most_places or places[at, 3] >= NEVER or beyond:
            break
        point, room_m = settled(problem, row(places, at), station.inward, station.aside)
        if room_m > 0.0:
            place = StationPlace(point, room_m, pitch, yaw, at)
            new, taken = _extend(problem, table, station, place, new), taken + 1
    if station.final:
        point, room_m = short_of_end(problem, row(table.ways, station.before[0]))
        if room_m > 0.0:
            new = _extend(problem, table, station, StationPlace(point, room_m, pitch, yaw, 0), new)
    elif attempt.skips:
        skipped_s = tuning.SKIPPED_PER_S * norm(station.travel) / problem.limits.speed_mps
        for way in station.before[: tuning.SKIPPING_WAYS]:
            if may_wait(problem, row(table.ways, way), here):
                new = write_waiting(table, way, skipped_s, new)
    return new, taken


@inline
def _room_m(problem: Problem, point: Vector) -> float:
    return clearance(problem.space, point, problem.limits.clearance_m + tuning.COMFORT_M)


@inline
def _begin(problem: Problem, route: Route, start: int, table: WayTable) -> None:
    """Way 1 ends at the route's knot `start`. Way 0 only says where that came from."""
    ways, owed, uncovered = table.ways, table.owed[1], problem.uncovered
    for way in range(2):
        for column in range(COLUMNS):
            ways[way, column] = route.knots[max(start - 1 + way, 0), column]
    ways[1, SPENT] = ways[1, SCORE] = ways[1, PRICE] = ways[1, SIDE] = 0.0
    ways[1, BEFORE], ways[1, KNOT], ways[1, NUMBER], ways[1, CONFIRMED] = 0, start, -1, True
    ways[1, ROOM], ways[1, OCCLUDER] = _room_m(problem, row(ways, 1)), math.inf
    for knot in range(len(route.knots)):
        count_on(problem, route, knot, table.since if knot <= start else table.later)
    for i in range(len(owed)):
        owed[i] = uncovered.values[i] * (1.0 - uncovered.credits[i] / FULL) - table.since[i]


@inline
def _reachable(
    problem: Problem, ways: Floats, station: Station, staggered: bool, out: Floats
) -> None:
    """Write each candidate place, and its rank: the score of the best way that can reach it."""
    inward, aside = station.inward, station.aside
    for at in range(len(OFFSETS)):
        half = 0.5 * (staggered and at > 0)
        shift = along(scaled(inward, OFFSETS[at, 0] - half), aside, OFFSETS[at, 1] - half)
        point = along(row(problem.nominal, station.knot), shift, 1.0)
        out[at, 0], out[at, 1], out[at, 2] = point
        out[at, 3] = at - len(OFFSETS) if station.final or at == 0 else NEVER
        for k in range(len(station.before) if out[at, 3] > 0.0 else 0):
            if is_hop(station, k, at, shift, norm(inward)):
                way = station.before[k]
                flown_s = norm(minus(point, row(ways, way))) / problem.limits.speed_mps
                # The way in before an obstacle is dear at first, and must not be crowded out.
                out[at, 3] = ways[way, SCORE] + flown_s if abs(OFFSETS[at, 1]) > 1.0 else 0.0
                break


@leaf
def _extend(
    problem: Problem, table: WayTable, station: Station, place: StationPlace, new: int
) -> int:
    """Add the best ways that end at a place, from row `new` on, and give the row after them. One is
    kept for each side that the camera may look to, since a turn across an obstacle is dear."""
    ways, costs, masks = table.ways, table.arrivals[COST], problem.masks
    attitude = place.pitch, place.yaw
    at = mask_at(masks, problem.occluders, problem.limits, place.point, *attitude, table.lanes)
    mask, kept = masks.cache.rows[at], -1
    write_arrivals(problem, table, station, place, mask)
    for way in station.before[: len(station.before) * (place.number == KEPT)]:
        if ways[way, KNOT] >= 0 and kept < 0:
            kept = way
            new, costs[0] = _keep(table, station, place, way, mask, new), NEVER
    cheapest = least_of(costs)
    if cheapest >= NEVER:
        return new
    gather_stakes(problem, table, station, place.point)
    for side in range(len(SIDES) - 1):
        most_s = least_of(costs[SIDES[side] : SIDES[side + 1]]) + tuning.LANE_SLACK_S
        if most_s < cheapest + station.slack_s:
            _add_best(problem, table, station, place, mask, side, most_s, new)
            new += ways[new, SPENT] <= station.most_s
    return new


@inline
def _add_best(
    problem: Problem,
    table: WayTable,
    station: Station,
    place: StationPlace,
    mask: Floats,
    side: int,
    most_s: float,
    new: int,
) -> None:
    """Of a side's lanes that cost no more than this, the best by its cost and what it shows."""
    ways, costs, vias = table.ways, table.arrivals[COST], table.arrivals[VIA]
    best, least = SIDES[side], math.inf
    for lane in range(SIDES[side], SIDES[side + 1]):
        if costs[lane] <= most_s:
            way = int(vias[lane])
            score = costs[lane] - ways[way, SCORE] + ways[way, SPENT]
            score += missed_s(problem, table, len(station.staked), way, mask, lane)
            if score < least:
                best, least = lane, score
    way = int(vias[best])
    write_way(table, station, place, way, best, mask, new)
    write_owed(problem, table, way, place.point, mask, best, new)
    swept_s = sweep_price(problem, ways, new, mask[LANES + best])
    ways[new, CHARGED] = costs[best] - ways[way, SCORE] + swept_s
    ways[new, SPENT], ways[new, SCORE] = ways[way, SPENT] + ways[new, CHARGED], least + swept_s


@inline
def _keep(
    table: WayTable, station: Station, place: StationPlace, way: int, mask: Floats, new: int
) -> int:
    """Go on along the route itself, whose cost and surface are known."""
    ways, ring, missed = table.ways, len(table.owed), np.float32(0.0)
    write_way(table, station, place, way, 0, mask, new)
    owed, out = table.owed[way % ring], table.owed[new % ring]
    for i in range(len(owed)):
        out[i] = owed[i] - table.since[i]
        missed += max(out[i] - table.later[i], np.float32(0.0))
    ways[new, SPENT] = ways[way, SPENT] + station.kept_s
    ways[new, SCORE] = ways[new, SPENT] + missed
    ways[new, CONFIRMED] = True
    return new + 1
