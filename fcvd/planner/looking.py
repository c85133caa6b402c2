"""A way through unseen space on which the lidar sees each place before the vehicle comes to it.

The search is A* over position and yaw. A place may be entered if each of its unseen cells lies in
the lidar's view from some earlier pose of the same way. Turns on the spot, looks from the side,
slopes and spirals all come out of that one rule.
"""

import heapq
import math
from typing import NamedTuple

import numpy as np

from fcvd import tuning
from fcvd.arrays import Floats
from fcvd.config.limits import Limits
from fcvd.geometry.blocks import EMPTY, pack, probe
from fcvd.geometry.camera import PITCH, YAW, Vector, along, dot, minus, norm, row, wrapped
from fcvd.geometry.voxels import trace
from fcvd.jit import inline, kernel, leaf
from fcvd.mapping.clearance import Space, clearance, off_path_m
from fcvd.mapping.foresight import would_see
from fcvd.mapping.free_space import EXTREMES, RANGE_M, seen_room_m, unseen_extremes
from fcvd.planner.knots import moving_seconds
from fcvd.visibility.occlusion import Occluders, is_clean

_YAWS = 12
_RISE_M = 0.5
_ANCESTORS = 16
_PARTIAL_SHARE = 0.15  # of its cost, that counts against a way which stops short
_COS, _SIN, _COST, _PARENT = 3, 5, 6, 7  # a node's columns beside x, y, z and yaw
_BLOCKED = -1
_UNTRIED, _CLEAN, _SPOILT = range(3)


class Look(NamedTuple):
    nodes: int  # the most to expand
    step_m: float
    spare_m: float  # by which a cell must lie inside the field of view
    view_price: float  # for a second turned a quarter away from the goal's yaw
    spoilt_price: float  # for a second with no clean view
    aside_price: float  # for a second, and each metre, far from the path
    waited: bool  # the first pose has shown all that it will


@kernel
def first_unforeseen(space: Space, radius_m: float, knots: Floats, from_knots: int) -> int:
    """The first knot with an unseen cell that none before it, of the first `from_knots`, will show.
    With none, their count."""
    cells, eyes = np.empty((EXTREMES, 3)), _eyes(knots)
    for i in range(1, len(knots)):
        count = unseen_extremes(space.seen, row(knots, i - 1), row(knots, i), radius_m, cells)
        if not _foreseen(space, cells[:count], eyes[: min(i, from_knots)], 0.0, RANGE_M - 1.0):
            return i
    return len(knots)


@kernel
def _eyes(knots: Floats) -> Floats:
    eyes = np.zeros((len(knots), _PARENT + 1))
    for i in range(len(knots)):
        _place_node(eyes, i, row(knots, i), knots[i, YAW], 0.0, i - 1)
    return eyes


@inline
def _place_node(nodes: Floats, i: int, point: Vector, yaw: float, cost: float, parent: int) -> None:
    nodes[i, 0], nodes[i, 1], nodes[i, 2] = point
    nodes[i, YAW], nodes[i, _COS], nodes[i, _SIN] = yaw, math.cos(yaw), math.sin(yaw)
    nodes[i, _COST], nodes[i, _PARENT] = cost, parent


@leaf
def _foreseen(space: Space, cells: Floats, eyes: Floats, spare_m: float, range_m: float) -> bool:
    for cell in range(len(cells)):
        shown = False
        for eye in range(len(eyes)):
            line = minus(row(cells, cell), row(eyes, eye))
            shown = dot(line, line) < range_m * range_m
            shown = shown and would_see(
                space.lidar, line, eyes[eye, _COS], eyes[eye, _SIN], spare_m
            )
            # The cells lie close together, so one ray stands for all.
            shown = shown and (cell > 0 or trace(space.solid, row(eyes, eye), line, 1.0) > 1.0)
            if shown:
                break
        if not shown:
            return False
    return True


@inline
def _to_go_s(limits: Limits, point: Vector, yaw: float, goal: Floats) -> float:
    way, pace_mps = minus((goal[0], goal[1], goal[2]), point), min(limits.speed_mps, 2.0)
    steep_s = max(way[2] / tuning.LOOK_CLIMB_SHARE, -way[2] / tuning.LOOK_SINK_SHARE) / pace_mps
    turn_s = abs(wrapped(goal[YAW] - yaw)) / limits.turn_rps
    return max(norm(way) / limits.speed_mps, steep_s, turn_s)


@leaf
def _examine(
    space: Space, point: Vector, step: Vector, rooms_m: tuple[float, float], cells: Floats
) -> int:
    """Write the unseen cells along a step, and give their count. `rooms_m` holds the clearance and
    the seen room that it needs."""
    length_m, at_m = norm(step) + 1e-9, 0.0
    while at_m < length_m:
        room_m = clearance(space, along(point, step, 1.0 - at_m / length_m), rooms_m[0] + 0.5)
        if room_m < rooms_m[0]:
            return _BLOCKED
        at_m += max(room_m - rooms_m[0], 0.25)
    return unseen_extremes(space.seen, point, along(point, step, 1.0), rooms_m[1], cells)


@kernel
def seeing_way(
    space: Space, occluders: Occluders, limits: Limits, before: Floats, stretch: Floats, look: Look
) -> tuple[Floats, bool, int]:
    """Rows of x, y, z and yaw from the last of the knots `before`; whether they reach the end of
    `stretch`, or only come nearer to it; and the nodes expanded."""
    root, step_m = len(before) - 1, look.step_m
    choosy = look.spoilt_price > 0.0
    guide = space.nominal if choosy else stretch
    goal, outline = stretch[-1], guide[::-1][:: len(guide) // 5 + 1].copy()
    start, end = row(before, root), (goal[0], goal[1], goal[2])
    clear_m = clearance(space, start, limits.clearance_m)
    seen_m = seen_room_m(space.seen, start, limits.body_m) - 1e-3
    size = 1 << int(math.log2(32 * look.nodes + 512) + 1)
    nodes, count = np.empty((size // 2 + len(before) + 128, _PARENT + 1)), len(before)
    nodes[:count] = _eyes(before)
    states, costs = np.full(size, EMPTY, np.int64), np.empty(size)
    views = np.zeros(size, np.int8)  # of each state, once it has left the queue
    # The steps examined, each with its unseen cells.
    steps, slots = np.full(size, EMPTY, np.int64), np.empty(size, np.int32)
    cells, counts, used = np.empty((size // 2, EXTREMES, 3)), np.empty(size // 2, np.int64), 1
    eyes, sight = np.empty((_ANCESTORS, _PARENT + 1)), (look.spare_m, tuning.LOOK_RANGE_M)

    beside, here, watching = space.nominal, min(4, len(space.nominal) - 1), look.view_price > 0.0
    gaze = math.cos(beside[here, YAW]), math.sin(beside[here, YAW]), 0.0
    spoilt_s = look.spoilt_price * step_m / limits.speed_mps
    first_s = nearest_s = least_s = _to_go_s(limits, start, before[root, YAW], goal)
    queue, best, reached, expanded = [(0.0, root)], root, False, 0
    while queue and expanded < look.nodes and count < size // 2 and used < size // 2 - 64:
        node = heapq.heappop(queue)[1]
        point, yaw, parent = row(nodes, node), nodes[node, YAW], int(nodes[node, _PARENT])
        offset = minus(point, start)
        x, y, z = round(offset[0] / step_m), round(offset[1] / step_m), round(offset[2] / _RISE_M)
        turns = round((yaw - before[root, YAW]) * _YAWS / math.tau)
        at = probe(states, _state(x, y, z, turns))
        if node != root and nodes[node, _COST] > costs[at]:
            continue
        if node != root and look.spoilt_price > 0.0 and views[at] == _UNTRIED:
            clean = is_clean(occluders, limits, point, before[root, PITCH], yaw)
            views[at] = _CLEAN if clean else _SPOILT
            if not clean:
                nodes[node, _COST] = costs[at] = nodes[node, _COST] + spoilt_s
                ahead_s = tuning.LOOK_HEURISTIC_WEIGHT * _to_go_s(limits, point, yaw, goal)
                heapq.heappush(queue, (costs[at] + ahead_s, node))
                continue
        expanded += 1
        ancestor, seeing = node, 0
        while seeing < _ANCESTORS and ancestor >= (root + 1 if look.waited else 0):
            eyes[seeing] = nodes[ancestor]
            ancestor, seeing = int(nodes[ancestor, _PARENT]), seeing + 1

        left_s = _to_go_s(limits, point, yaw, goal)
        score_s = left_s + _PARTIAL_SHARE * nodes[node, _COST] * choosy
        if score_s < least_s:
            best, nearest_s, least_s = node, left_s, score_s
        # From a start that has too little clearance or seen room, the first steps lead out.
        gain_m = 0.1 * norm(offset)
        rooms_m = min(clear_m + gain_m, limits.clearance_m), min(seen_m + gain_m, limits.body_m)
        if norm(minus(end, point)) < step_m and abs(end[2] - point[2]) < _RISE_M:
            found = _examine(space, point, minus(end, point), rooms_m, cells[0])
            if found != _BLOCKED and _foreseen(space, cells[0, :found], eyes[:seeing], *sight):
                best, reached = node, True
                break

        came = minus(point, row(nodes, parent)) if parent >= 0 else (0.0, 0.0, 0.0)
        for way in range(27):
            i, j, k = way % 3 - 1, way // 3 % 3 - 1, way // 9 - 1
            step, key = (i * step_m, j * step_m, k * _RISE_M), pack(x, y, 27 * z + way)
            at = probe(steps, key)
            if steps[at] == EMPTY:
                steps[at], slots[at], used = key, used, used + 1
                counts[used - 1] = _examine(space, point, step, rooms_m, cells[used - 1])
            slot = slots[at]
            if way != 13 and (
                counts[slot] == _BLOCKED
                or not _foreseen(space, cells[slot, : counts[slot]], eyes[:seeing], *sight)
            ):
                continue
            there, lengths = along(point, step, 1.0), norm(came) * norm(step)
            bend = 1.0 - dot(came, step) / lengths if lengths > 1e-6 else 1.0
            corner_s = 0.5 * bend * min(limits.speed_mps, 2.5) / limits.accel_mps2
            # More can stand in the way from further back.
            back_m = -dot(minus(there, row(beside, here)), gaze) + 0.8 * tuning.LOOK_FREE_M
            aside_m = (
                max(max(off_path_m(outline, there), back_m * choosy) - tuning.LOOK_FREE_M, 0.0)
                * watching
            )
            for turn in range(-1, 2):
                new_yaw = yaw + turn * math.tau / _YAWS
                seconds = max(moving_seconds(limits, step), abs(new_yaw - yaw) / limits.turn_rps)
                away = min(abs(wrapped(new_yaw - goal[YAW])) / (math.pi / 2), 1.0)
                cost = nodes[node, _COST] + corner_s + 0.05 * abs(turn)
                cost += seconds * (1.0 + look.view_price * away + look.aside_price * aside_m)
                key = _state(x + i, y + j, z + k, turns + turn)
                at = probe(states, key)
                cost += spoilt_s * (views[at] == _SPOILT)
                if seconds > 0.0 and (states[at] == EMPTY or cost < costs[at]):
                    states[at], costs[at] = key, cost
                    _place_node(nodes, count, there, new_yaw, cost, node)
                    ahead_s = tuning.LOOK_HEURISTIC_WEIGHT * _to_go_s(limits, there, new_yaw, goal)
                    heapq.heappush(queue, (cost + ahead_s, count))
                    count += 1

    chain = [best] if reached or nearest_s < first_s - 1.0 else [0][:0]
    while chain and chain[-1] != root:
        chain.append(int(nodes[chain[-1], _PARENT]))
    line = np.empty((len(chain), 4))
    for i in range(len(chain)):
        line[i, 0], line[i, 1], line[i, 2] = row(nodes, chain[-1 - i])
        line[i, -1] = nodes[chain[-1 - i], YAW]
    return line, reached, expanded


@inline
def _state(x: int, y: int, z: int, turns: int) -> int:
    return pack(x, y, _YAWS * z + turns % _YAWS)
