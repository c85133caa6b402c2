"""What it costs to come to a place from the station before, in each attitude at once."""

import math

import numpy as np

from fcvd import tuning
from fcvd.arrays import Floats
from fcvd.geometry.camera import (
    PITCH,
    YAW,
    Vector,
    camera_axes,
    dot,
    minus,
    norm,
    row,
    scaled,
    single,
    wrapped,
)
from fcvd.jit import inline
from fcvd.mapping.clearance import foresight_m, is_clear, may_come_into_view, off_path_m
from fcvd.mapping.foresight import lidar_sine, well_in_view
from fcvd.mapping.free_space import RANGE_M, is_seen
from fcvd.planner.cost import framing_price, gamble_price, place_price
from fcvd.planner.knots import moving_seconds
from fcvd.planner.problem import Problem
from fcvd.planner.repair.stations import OFFSETS, cell_m
from fcvd.planner.repair.ways import (
    BEFORE,
    COST,
    NEVER,
    NUMBER,
    PRICE,
    RATE,
    ROOM,
    SCORE,
    SIDE,
    SPENT,
    UNSEEN,
    VIA,
    WAITING,
    Station,
    StationPlace,
    WayTable,
)
from fcvd.visibility.masks import (
    LANE_ALLOWED,
    LANE_COS,
    LANE_PITCH,
    LANE_SIN,
    LANE_YAW,
    LANES,
    SIDES,
    STEEP,
    spoilt_share,
)
from fcvd.visibility.occlusion import to_target

_UNTRIED, _CLEAR, _BLOCKED = range(3)  # a hop
_STEEP_RAD = (-0.7, 0.72)  # lines of sight that are out of the lidar's view


@inline
def write_arrivals(
    problem: Problem, table: WayTable, station: Station, place: StationPlace, mask: Floats
) -> None:
    """Fill `table.arrivals` for a place, from the ways that end at the station before."""
    limits, ways, costs = problem.limits, table.ways, table.arrivals[COST]
    least_rate = _rate_lanes(problem, table, station.knot, mask, place)
    least_s = 0.4 * least_rate * norm(station.travel) / limits.speed_mps
    if place.room_m < limits.least_clearance_m or station.least_s + least_s > station.most_s:
        return
    shift = minus(place.point, row(problem.nominal, station.knot))
    size_m, blind, cheapest = cell_m(problem, station.knot), _blind_price(problem, place), NEVER
    least_costs, least_rates = table.sides[0], table.sides[1]
    table.hops[:], table.tries[:], least_costs[:] = _UNTRIED, 0, NEVER
    _write_least(table.arrivals[RATE], least_rates)
    for k, way in enumerate(station.before):
        if ways[way, SCORE] + least_s > cheapest + station.slack_s:
            break
        side = int(ways[way, SIDE])
        most_s = min(least_costs[side] + tuning.HOP_SLACK_S, cheapest + station.slack_s)
        if table.tries[side] >= tuning.MOST_HOPS or ways[way, SCORE] + least_s > most_s:
            continue
        near = place.number == 0 or ways[way, NUMBER] == WAITING
        near = near or is_hop(station, k, place.number, shift, size_m)
        hopeful = near and ways[way, SPENT] + least_s <= station.most_s
        if hopeful and _arrive(problem, table, way, place, blind, least_rates[side], most_s):
            table.tries[side] += table.hops[int(ways[way, NUMBER]) - WAITING] == _CLEAR
            _write_least(costs, least_costs)
            cheapest = min(least_costs[0], least_costs[1], least_costs[2])


@inline
def _write_least(by_lane: Floats, by_side: Floats) -> None:
    for side in range(len(by_side)):
        by_side[side] = least_of(by_lane[SIDES[side] : SIDES[side + 1]])


@inline
def is_hop(station: Station, k: int, at: int, shift: Vector, size_m: float) -> bool:
    """Whether a place is near enough, across the path, to follow the last view of a way. Round a
    corner the grid turns, so it may be near by either measure."""
    change, shifts = minus(shift, row(station.shifts, k)), station.shifts
    cells = (OFFSETS[at, 0] - shifts[k, 3]) ** 2 + (OFFSETS[at, 1] - shifts[k, 4]) ** 2
    return (
        min(dot(change, change) / size_m**2, cells if at >= 0 else math.inf) < station.hop_cells**2
    )


@inline
def least_of(values: Floats) -> float:
    """Of some that are not negative. Their bits order as they do, and whole numbers vectorize."""
    bits = values.view(np.int32)
    least = bits[0]
    for lane in range(len(bits)):
        least = min(least, bits[lane])
    return np.float64(np.int32(least).view(np.float32))


@inline
def _rate_lanes(
    problem: Problem, table: WayTable, station: int, mask: Floats, place: StationPlace
) -> float:
    """Write the price of a second in each attitude, and give the least. No lane is reached yet."""
    lanes, arrivals, nominal = table.lanes, table.arrivals, problem.nominal
    tight = 1.0 - min((place.room_m - problem.limits.clearance_m) / tuning.COMFORT_M, 1.0)
    rate = place_price(problem, place.point, station) + tuning.CLOSE_PER_S * tight**2
    rate += tuning.LOW_PER_M_S * min(max(problem.space.low_m - place.point[2], 0.0), 1.5)
    turn = wrapped(place.yaw - nominal[station, YAW])
    base, planned, turned = single((rate, nominal[station, PITCH], turn))
    per_rad, rates, pitches, yaws = (
        np.float32(tuning.ASKEW_PER_S),
        arrivals[RATE],
        lanes[LANE_PITCH],
        lanes[LANE_YAW],
    )
    for lane in range(LANES):
        askew = abs(pitches[lane] - planned) + abs(turned + yaws[lane])
        view = framing_price(spoilt_share(mask, lane), mask[LANES + lane])
        rates[lane] = base + view + per_rad * askew * askew
    for k, pitch in enumerate(_STEEP_RAD):
        line, limits = camera_axes(pitch, place.yaw, 0.0)[0], problem.limits
        if mask[STEEP + k] < 0.0:
            mask[STEEP + k] = to_target(problem.occluders, place.point, line, 1.2 * limits.range_m)
        if mask[STEEP + k] < math.inf:
            line = scaled(line, 1.0 * mask[STEEP + k])
            price = gamble_price(problem, place.point, line, place.yaw) / 2.0
            gamble, steep, within = single((price, pitch, math.atan(limits.tan_up)))
            for lane in range(LANES if price > 0.0 else 0):
                rates[lane] += gamble if abs(pitches[lane] - steep) < within else gamble - gamble
    costs, vias, unseen = arrivals[COST], arrivals[VIA], arrivals[UNSEEN]
    for lane in range(LANES):
        costs[lane], vias[lane], unseen[lane] = NEVER, 0.0, 0.0
    return least_of(rates)


@inline
def _arrive(
    problem: Problem,
    table: WayTable,
    way: int,
    place: StationPlace,
    blind: float,
    least_rate: float,
    most_s: float,
) -> bool:
    """Lower each lane's cost to that of coming by this way, if that is less. False if the way is
    too dear to try."""
    limits, ways, lanes, arrivals = problem.limits, table.ways, table.lanes, table.arrivals
    start, before, costs = row(ways, way), int(ways[way, NUMBER]) - WAITING, arrivals[COST]
    step, came = minus(place.point, start), minus(start, row(ways, int(ways[way, BEFORE])))
    length_m, moving_s = norm(step) + 1e-9, moving_seconds(limits, step)
    bend = 1.0 - dot(came, step) / (norm(came) * length_m) if norm(came) > 0.1 else 0.0
    cost = ways[way, SCORE] + tuning.CORNER_SHARE * bend * (
        0.5 + limits.speed_mps / limits.accel_mps2
    )
    cost += tuning.IDLE_AXIS_SHARE * length_m / limits.speed_mps
    if cost + moving_s * (1.0 + (ways[way, PRICE] + least_rate) / 2) > most_s:
        return False
    if table.hops[before] == _UNTRIED or ways[way, NUMBER] == WAITING:
        need_m = min(limits.clearance_m, max(ways[way, ROOM], limits.least_clearance_m))
        clear = is_clear(problem.space, start, place.point, need_m)
        table.hops[before] = _CLEAR if clear else _BLOCKED
    if blind > 0.0:
        _price_unseen(problem, lanes, place.point, step, blind, arrivals[UNSEEN])
    cost += tuning.BLOCKED_HOP_S * (table.hops[before] == _BLOCKED)
    so_far, least_s, per_rad = single((cost, moving_s, 1.0 / limits.turn_rps))
    turn = wrapped(place.yaw - ways[way, YAW])
    pitch, turned, rate = single((ways[way, PITCH], turn, ways[way, PRICE]))
    most_rad, idle, via = single((tuning.HOP_RAD, tuning.IDLE_AXIS_SHARE, 1.0 * way))
    one, half, never = single((1.0, 0.5, NEVER))
    pitches, yaws, allowed = lanes[LANE_PITCH], lanes[LANE_YAW], lanes[LANE_ALLOWED]
    vias, rates, unseen = arrivals[VIA], arrivals[RATE], arrivals[UNSEEN]
    for lane in range(LANES):
        up, left = abs(pitches[lane] - pitch), abs(turned + yaws[lane])
        seconds = max(least_s, max(up, left) * per_rad)
        total = so_far + seconds * (one + half * (rate + rates[lane]))
        total += idle * (up + left) * per_rad + unseen[lane]
        total += max(max(up, left) - most_rad, one - one) * np.float32(tuning.OVERTURN_PER_RAD)
        total = total if allowed[lane] > half else never
        old, old_via = costs[lane], vias[lane]
        vias[lane], costs[lane] = via if total < old else old_via, total if total < old else old
    return True


@inline
def _blind_price(problem: Problem, place: StationPlace) -> float:
    """Of a metre at a place, unless the lidar will see it in time. Nothing if it is seen."""
    space, point = problem.space, place.point
    if is_seen(space.seen, point, problem.limits.body_m):
        return 0.0
    if off_path_m(space.creepable, point) < tuning.CREEP_WITHIN_M - 0.1:
        return tuning.BLIND_PER_M + 1.0 / tuning.CREEP_MPS
    within_sight = norm(minus(point, space.vehicle)) < RANGE_M
    return tuning.FORBIDDEN_PER_M if within_sight else tuning.BEYOND_SIGHT_PER_M


@inline
def _price_unseen(
    problem: Problem, lanes: Floats, place: Vector, step: Vector, blind: float, out: Floats
) -> None:
    """Of a hop, for each lane, as `unseen_price` has it."""
    space, away = problem.space, minus(place, problem.space.vehicle)
    away_m, length_m = norm(away), norm(step)
    dear, cheap, _ = single((blind * length_m, tuning.FORESEEN_PER_M * length_m, 0.0))
    ahead, beyond = (
        away_m > foresight_m(problem.limits),
        may_come_into_view(problem.limits, away, step),
    )
    on, off = lidar_sine(space.lidar, step), lidar_sine(space.lidar, away)
    for lane in range(LANES):
        cos, sin = lanes[LANE_COS, lane], lanes[LANE_SIN, lane]
        watched = ahead & well_in_view(on[0] * cos + on[1] * sin + on[2])
        watched |= beyond & well_in_view(off[0] * cos + off[1] * sin + off[2])
        out[lane] = cheap if watched else dear
