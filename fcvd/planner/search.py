"""Φ-A*: a search over positions, each lifted to a pose whose view must be clean (paper, Alg. 1).

A node is checked when it leaves the queue, not when it enters, which spares most checks.
"""

import heapq
import math
from enum import Enum

import numpy as np

from fcvd import tuning
from fcvd.arrays import Floats
from fcvd.config.limits import Limits
from fcvd.geometry.blocks import EMPTY, pack, probe
from fcvd.geometry.camera import PITCH, YAW, Vector, along, minus, norm, row, scaled
from fcvd.jit import inline, kernel
from fcvd.mapping.clearance import clearance, is_clear, unseen_price
from fcvd.planner.budget import Budget
from fcvd.planner.knots import COLUMNS, PROGRESS, evenly, joined, moving_seconds
from fcvd.planner.problem import Problem
from fcvd.visibility.attitude import corrected
from fcvd.visibility.masks import blank_lanes
from fcvd.visibility.occlusion import is_clean, is_unoccluded

_CHECKED_TURN_RAD = math.radians(12.0)
_COST, _PARENT, _STATE = 5, 6, 7  # a node's columns after its pose
_QUEUED, _CHECKED, _CLOSED = 0, 1, 2


class Demand(Enum):
    """What a second of occluded flight costs."""

    CLEAN = math.inf
    LEAST_OCCLUDED = tuning.OCCLUDED_PER_S / 6
    SAFE_ONLY = 0.0  # plain A*


SAFE = (Demand.SAFE_ONLY,)


def extended(
    problem: Problem,
    knots: Floats,
    goal: Floats,
    budget: Budget,
    demands: tuple[Demand, ...],
    view_nodes: int = tuning.VIEW_NODES,
) -> Floats | None:
    """`knots`, and on to `goal` by the first of the demands that can be met."""
    for demand in demands:
        plain = demand is Demand.SAFE_ONLY
        if budget.expired() and not plain:
            continue
        nodes = (tuning.SAFE_NODES if plain else view_nodes) * budget.effort
        line, checked = connect(problem, knots[-1], goal, demand, nodes)
        budget.spend(checked * (1 if plain else tuning.WORK_PER_NODE))
        if line is not None:
            return joined(knots, evenly(line, problem.limits))
    return None


def lattice_m(limits: Limits, demand: Demand) -> float:
    """A way for the view scales with the view. A safe way must find every gap."""
    for_view_m = limits.range_m / tuning.VIEW_STEPS_PER_RANGE
    return max(tuning.SEARCH_STEP_M, 0.0 if demand is Demand.SAFE_ONLY else for_view_m)


def connect(
    problem: Problem, start: Floats, goal: Floats, demand: Demand, nodes: int
) -> tuple[Floats | None, int]:
    """A line of rows from knot `start` to knot `goal`, if one is found by checking `nodes` nodes,
    and how many were checked.

    A way that enters forbidden unseen space is given only for SAFE_ONLY, and only at a high price.
    """
    ends = np.array([start, goal])
    ends[1, YAW] = start[YAW] + math.remainder(goal[YAW] - start[YAW], math.tau)
    line, left = _search(problem, ends, demand.value, lattice_m(problem.limits, demand), nodes)
    line[:, PROGRESS] = np.linspace(start[PROGRESS], goal[PROGRESS], len(line))
    return line if len(line) else None, nodes - left


@inline
def lifted(ends: Floats, point: Vector) -> tuple[float, float]:
    """Φ: the two ends' attitudes, blended by how near the point is to each (paper, Eq. 17)."""
    behind, ahead = norm(minus(point, row(ends, 0))), norm(minus(point, row(ends, 1)))
    share = behind / (behind + ahead + 1e-9)
    pitch = ends[0, PITCH] + share * (ends[1, PITCH] - ends[0, PITCH])
    return pitch, ends[0, YAW] + share * (ends[1, YAW] - ends[0, YAW])


@inline
def _edge_cost(
    problem: Problem, nodes: Floats, node: int, clean: bool, occluded_per_s: float, need_m: float
) -> float:
    """Of the step to a node from its parent; infinite if it may not be flown."""
    limits, parent = problem.limits, int(nodes[node, _PARENT])
    point, step = row(nodes, node), minus(row(nodes, node), row(nodes, parent))
    if not is_clear(problem.space, row(nodes, parent), point, need_m - 0.04):
        return math.inf
    up, left = nodes[node, PITCH] - nodes[parent, PITCH], nodes[node, YAW] - nodes[parent, YAW]
    turn = max(abs(up), abs(left))
    seconds = max(moving_seconds(limits, step), turn / limits.turn_rps)
    if occluded_per_s > 0.0:
        checks = int(turn / _CHECKED_TURN_RAD)
        for check in range(checks):
            back = (check + 1.0) / (checks + 1.0)
            pitch, yaw = nodes[node, PITCH] - back * up, nodes[node, YAW] - back * left
            eye = along(point, step, -back)
            clean = clean and is_unoccluded(problem.occluders, limits, eye, pitch, yaw)
    unseen = unseen_price(problem.space, limits, point, step, nodes[node, YAW])
    if unseen == tuning.FORBIDDEN_PER_M and occluded_per_s > 0.0:
        return math.inf
    return seconds * (1.0 + (0.0 if clean else occluded_per_s)) + unseen * norm(step)


@kernel
def _search(
    problem: Problem, ends: Floats, occluded_per_s: float, step_m: float, work: int
) -> tuple[Floats, int]:
    limits, start, goal = problem.limits, row(ends, 0), row(ends, 1)
    size = 1 << int(math.log2(12 * work + 64) + 1)
    keys, slots = np.full(size, EMPTY, np.int64), np.empty(size, np.int32)
    nodes = np.empty((size // 2 + 32, 8))
    for column in range(5):
        nodes[0, column], nodes[1, column] = ends[0, column], ends[1, column]
    nodes[0, _COST], nodes[0, _PARENT], nodes[0, _STATE] = 0.0, -1, _CHECKED
    nodes[1, _COST], nodes[1, _PARENT] = math.inf, -1
    # From a start that is too near to something, or occluded, the first steps lead out.
    start_room_m = clearance(problem.space, start, limits.clearance_m)
    watching = occluded_per_s > 0.0
    spoilt = watching and not is_clean(
        problem.occluders, limits, start, ends[0, PITCH], ends[0, YAW]
    )
    # Where all is occluded, a weight below the price would search every way at once.
    greed = tuning.HEURISTIC_WEIGHT + (0.6 * occluded_per_s if occluded_per_s < math.inf else 0.0)
    count, queue, lanes = 2, [(0.0, 0)], blank_lanes()
    while queue and work > 0 and count < size // 2:
        node = heapq.heappop(queue)[1]
        if node == 1:
            break
        if nodes[node, _STATE] == _CLOSED:
            continue
        point, parent = row(nodes, node), int(nodes[node, _PARENT])
        out_m, to_go_m = norm(minus(point, start)), norm(minus(goal, point))
        need_m = min(limits.clearance_m, start_room_m + 0.15 * out_m)
        price = (
            min(occluded_per_s, tuning.OCCLUDED_PER_S) if spoilt and out_m < 0.8 else occluded_per_s
        )
        x, y, z = round(point[0] / step_m), round(point[1] / step_m), round(point[2] / step_m)

        if nodes[node, _STATE] == _QUEUED:
            work -= 1
            if clearance(problem.space, point, need_m) < need_m:
                nodes[node, _STATE] = _CLOSED
                continue
            (pitch, yaw), clean = lifted(ends, point), True
            if watching:
                kept = tuning.KEPT_CORRECTION * min(to_go_m / 1.5, 1.0)
                plain_pitch, plain_yaw = lifted(ends, row(nodes, parent))
                pitch += kept * (nodes[parent, PITCH] - plain_pitch)
                pitch = min(max(pitch, limits.least_pitch_rad), limits.most_pitch_rad)
                yaw += kept * (nodes[parent, YAW] - plain_yaw)
                clean, pitch, yaw = corrected(
                    problem.masks, problem.occluders, limits, point, pitch, yaw, lanes
                )
            nodes[node, PITCH], nodes[node, YAW] = pitch, yaw
            cost = nodes[parent, _COST] + _edge_cost(problem, nodes, node, clean, price, need_m)
            nodes[node, _COST], nodes[node, _STATE] = cost, _CHECKED
            if cost < math.inf:
                heapq.heappush(queue, (cost + greed * to_go_m / limits.speed_mps, node))
            else:  # the step was at fault if the view is clean, and another parent may do
                nodes[node, _STATE] = _QUEUED if clean else _CLOSED
            continue

        nodes[node, _STATE] = _CLOSED
        if to_go_m < 1.8 * step_m:
            best, nodes[1, _PARENT] = nodes[1, _PARENT], node
            cost = nodes[node, _COST] + _edge_cost(problem, nodes, 1, True, price, need_m - 0.06)
            if cost < nodes[1, _COST]:
                nodes[1, _COST] = cost
                heapq.heappush(queue, (cost, 1))
            else:
                nodes[1, _PARENT] = best
        for way in range(27):
            i, j, k = x + way % 3 - 1, y + way // 3 % 3 - 1, z + way // 9 - 1
            there = scaled((float(i), float(j), float(k)), step_m)
            cost = nodes[node, _COST] + norm(minus(there, point)) / limits.speed_mps
            at = probe(keys, pack(i, j, k))
            if keys[at] == EMPTY:
                keys[at], slots[at] = pack(i, j, k), count
                nodes[count, 0], nodes[count, 1], nodes[count, 2] = there
                nodes[count, _COST], nodes[count, _STATE] = math.inf, _QUEUED
                count += 1
            other = slots[at] + 0
            if nodes[other, _STATE] == _QUEUED and cost < nodes[other, _COST]:
                nodes[other, _COST], nodes[other, _PARENT] = cost, node
                ahead_s = greed * norm(minus(goal, there)) / limits.speed_mps
                heapq.heappush(queue, (cost + ahead_s, other))

    chain = [1] if nodes[1, _COST] < math.inf else [0][:0]
    while chain and chain[-1] != 0:
        chain.append(int(nodes[chain[-1], _PARENT]))
    line = np.zeros((len(chain), COLUMNS))
    for i in range(len(chain)):
        for column in range(5):
            line[i, column] = nodes[chain[-1 - i], column]
    return line, work
