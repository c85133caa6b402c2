"""The ways of viewpoint repair: chains of views, each of which ends at a station."""

import math
from typing import NamedTuple

import numpy as np

from fcvd import tuning
from fcvd.arrays import Floats, Ints
from fcvd.geometry.camera import PITCH, YAW, Vector, minus, norm, row, wrapped
from fcvd.jit import inline, kernel
from fcvd.planner.knots import COLUMNS, PROGRESS
from fcvd.planner.problem import Problem
from fcvd.planner.repair.stations import OFFSETS
from fcvd.visibility.masks import LANE_PITCH, LANE_YAW, LANES, NEAREST, SIDES, blank_lanes

# A way is a row. Its first columns are its last view, as a knot.
(
    SPENT,  # its cost so far
    SCORE,  # that, with the surface that it looks set to miss
    CHARGED,  # for its last hop
    PRICE,  # of a second at the view
    BEFORE,  # the way that it extends
    KNOT,  # of the route that the view is, or -1
    ROOM,  # the view's clearance
    OCCLUDER,  # its distance from the nearest
    SIDE,  # that it looks to
    CONFIRMED,  # its last hop has had the exact test
    NUMBER,  # of its place
) = range(COLUMNS, COLUMNS + 11)
# For each lane: the cheapest arrival; by which way; the price of a second there; and of the hop's
# being unseen.
COST, VIA, RATE, UNSEEN = range(4)
GAIN = 3  # the row of an element after x, y and z
NEVER = 1e9
KEPT, WAITING = -1, -2  # the numbers of the route's own place, and of a way that skips a station
_MOST_WAYS = (len(SIDES) - 1) * (len(OFFSETS) + 1) + 1 + tuning.SKIPPING_WAYS  # at one station


class Station(NamedTuple):
    knot: int  # of the course
    final: bool  # the course ends here, so the route must come
    kept: int  # of the route, or -1
    kept_s: float  # what the route costs since its knot for the last station
    slack_s: float  # by which a way that looks to another side may be dearer, and still be kept
    most_s: float  # a way that has spent more cannot win
    least_s: float  # that a way before has spent
    hop_cells: float  # how far across the path a view may lie from the last
    travel: Vector  # since the last station
    inward: Vector  # a cell of the places' grid
    aside: Vector
    before: Ints  # the ways that end at the last station, the best first
    shifts: Floats  # of each of those from the nominal path: in metres, and then in cells
    staked: Ints  # the elements that one of those owes, and that the route will not show later


class StationPlace(NamedTuple):
    point: Vector
    room_m: float
    pitch: float  # the attitude of its first lane
    yaw: float
    number: int  # its row of `OFFSETS`, or KEPT


class WayTable(NamedTuple):
    ways: Floats
    owed: Floats  # the worth of each element that each way has yet to show, in a ring
    stakes: Floats  # the same, of the staked elements, less what the route shows later
    missed: Floats  # the sum of each row of that
    later: Floats  # the worth of each element that the route shows after this station,
    since: Floats  # and since the last one
    gains: Floats  # and that a view from the place in hand would
    staked: Floats  # the staked elements from that place: x, y, z and gain
    lanes: Floats
    arrivals: Floats
    hops: Ints  # by the place before: whether the hop from it is clear
    sides: Floats  # for each side of the place in hand: the cheapest arrival, and the least rate
    tries: Ints  # and the ways that have come to it by a clear hop


@kernel
def blank_table(stations: int, elements: int) -> WayTable:
    return WayTable(
        np.empty((_MOST_WAYS * stations + 2, NUMBER + 1)),
        np.empty((2 * _MOST_WAYS, elements), np.float32),
        np.empty((2 * _MOST_WAYS, elements), np.float32),
        np.empty(2 * _MOST_WAYS, np.float32),
        np.zeros(elements, np.float32),
        np.zeros(elements, np.float32),
        np.empty(elements, np.float32),
        np.empty((GAIN + 1, elements), np.float32),
        blank_lanes(),
        np.empty((UNSEEN + 1, LANES), np.float32),
        np.empty(len(OFFSETS) + 2, np.int8),
        np.empty((2, len(SIDES) - 1)),
        np.empty(len(SIDES) - 1, np.int64),
    )


@inline
def write_way(
    table: WayTable,
    station: Station,
    place: StationPlace,
    way: int,
    lane: int,
    mask: Floats,
    new: int,
) -> None:
    ways, lanes = table.ways, table.lanes
    ways[new, 0], ways[new, 1], ways[new, 2] = place.point
    ways[new, PITCH], ways[new, YAW] = lanes[LANE_PITCH, lane], place.yaw + lanes[LANE_YAW, lane]
    ways[new, PROGRESS], ways[new, PRICE] = station.knot, table.arrivals[RATE, lane]
    ways[new, BEFORE], ways[new, NUMBER] = way, place.number
    ways[new, KNOT] = station.kept if place.number == KEPT and lane == 0 else -1
    ways[new, ROOM], ways[new, OCCLUDER] = place.room_m, mask[NEAREST]
    ways[new, CONFIRMED], ways[new, SIDE] = False, (lane >= SIDES[1]) + (lane >= SIDES[2])


@inline
def write_waiting(table: WayTable, way: int, price_s: float, new: int) -> int:
    """Stay at a way's last view while a station goes by. So a loop of the path that shows nothing
    clean is cut off."""
    ways, ring = table.ways, len(table.owed)
    for column in range(ways.shape[1]):
        ways[new, column] = ways[way, column]
    for i in range(table.owed.shape[1]):
        table.owed[new % ring, i] = table.owed[way % ring, i]
    ways[new, BEFORE], ways[new, KNOT], ways[new, NUMBER] = way, -1, WAITING
    ways[new, SPENT], ways[new, CONFIRMED] = ways[way, SPENT] + price_s, True
    ways[new, SCORE] = ways[new, SPENT] + table.missed[way % ring]
    return new + 1


@inline
def off_path_at_m(problem: Problem, rows: Floats, i: int, station: int) -> float:
    return norm(minus(row(rows, i), row(problem.nominal, station)))


@inline
def best_way(problem: Problem, ways: Floats, first: int, end: int) -> int:
    """Of some ways, counting half of what the return to the nominal path will take."""
    best, least, nominal, limits = first, math.inf, problem.nominal, problem.limits
    for way in range(first, end):
        here = min(round(ways[way, PROGRESS]), len(nominal) - 1)
        back_s = off_path_at_m(problem, ways, way, here) / limits.speed_mps
        turn_s = abs(wrapped(ways[way, YAW] - nominal[here, YAW])) / limits.turn_rps
        score = ways[way, SCORE] + 0.5 * max(back_s, turn_s) + 0.5 * ways[way, PRICE]
        if score < least:
            best, least = way, score
    return best


@kernel
def traced(problem: Problem, ways: Floats, first: int, end: int) -> Floats:
    best = best_way(problem, ways, first, end)
    chain = [best]
    while chain[-1] > 1:
        chain.append(int(ways[chain[-1], BEFORE]))
    rows = np.empty((len(chain), ways.shape[1]))
    for i in range(len(chain)):
        for column in range(ways.shape[1]):
            rows[i, column] = ways[chain[-1 - i], column]
    return rows
