"""Improves a stretch of a route by a pattern search: fixed moves, at the dearest frames first."""

import math
from typing import NamedTuple

import numpy as np

from fcvd import tuning
from fcvd.arrays import Floats, Ints
from fcvd.jit import inline, kernel, leaf
from fcvd.planner.budget import Budget
from fcvd.planner.cost import (
    DANGER,
    FLIGHT,
    OCCLUDED,
    VIEW,
    KnotCosts,
    add_credits,
    blank_costs,
    miss_price,
    price_flight,
    price_view,
    shortfall,
    write_credits,
)
from fcvd.planner.knots import COLUMNS, PROGRESS, respace, steps_between
from fcvd.planner.moves import MOVES, SCALES, SMOOTHING, TURN, RouteMove, apply, move_at
from fcvd.planner.problem import Anchors, Problem
from fcvd.planner.route import Route, priced

_ROOM = 24  # knots that a route may grow by
_MOST_CHANGED = 48
_BELL = 0.85  # of a move's width; the knots beyond would hardly move


class _Draft(NamedTuple):
    """A route with room to grow, and the same again for the change being tried."""

    knots: Floats
    costs: KnotCosts
    credits: Ints
    moved: Floats
    trial: Floats
    trial_costs: KnotCosts
    trial_credits: Ints


def refined(
    problem: Problem,
    start: Route,
    budget: Budget,
    work: float,
    first: int = 0,
    last: int | None = None,
    rough: bool = False,
) -> Route:
    """Change knots `first` to `last` of a route, for this much work. A `rough` stretch is new, and
    has its corners smoothed first."""
    count = len(start.knots)
    first = max(first, problem.frozen)
    last = min(count if last is None else last, count - (1 if problem.open_end else 2))
    if first > last:
        return start
    knots, costs = np.zeros((count + _ROOM, COLUMNS)), blank_costs(problem, count + _ROOM)
    for roomy, rows in zip((knots, *costs), (start.knots, *start.costs), strict=True):
        roomy[:count] = rows
    spare = blank_costs(problem, _MOST_CHANGED), start.credits.copy()
    draft = _Draft(knots, costs, start.credits.copy(), knots.copy(), knots.copy(), *spare)
    scale = budget.in_turn(range(len(SCALES)))
    count, done = _refine(problem, draft, count, first, last, float(work), scale, rough)
    budget.spend(done)
    return priced(problem, knots[:count], KnotCosts._make(rows[:count] for rows in costs))


@inline
def _copy_rows(source: np.ndarray, first: int, end: int, out: np.ndarray, start: int) -> None:
    """Safe when the two are one array."""
    backward = start > first
    for step in range(end - first):
        k = end - first - 1 - step if backward else step
        old, new = source[first + k], out[start + k]
        for column in range(len(old)):
            new[column] = old[column]


@leaf
def _copy_frames(source: KnotCosts, first: int, end: int, out: KnotCosts, start: int) -> None:
    _copy_rows(source.terms, first, end, out.terms, start)
    _copy_rows(source.misses, first, end, out.misses, start)
    _copy_rows(source.credits, first, end, out.credits, start)
    for k in range(end - first):
        at = end - first - 1 - k if start > first else k
        out.faults[start + at] = source.faults[first + at]


@leaf
def _dearer_misses(
    anchors: Anchors,
    costs: KnotCosts,
    count: int,
    first: int,
    end: int,
    spare: KnotCosts,
    frames: int,
) -> float:
    """How much more the anchors cost with `frames` of `spare` in place of rows `first` to `end`."""
    change = 0.0
    for a in range(len(anchors.poses)):
        old = new = math.inf
        for i in range(count):
            old = min(old, costs.misses[i, a])
            new = new if first <= i < end else min(new, costs.misses[i, a])
        for i in range(frames):
            new = min(new, spare.misses[i, a])
        change += miss_price(anchors, a, new) - miss_price(anchors, a, old)
    return change


@inline
def _price_views(
    problem: Problem,
    knots: Floats,
    count: int,
    first: int,
    out: KnotCosts,
    frames: int,
    most_s: float,
) -> tuple[float, int]:
    """The cost of some frames' views, as far as `most_s`, and how many were priced."""
    cost_s = 0.0
    for k in range(frames):
        # From the middle outward, as a change does most harm where it is largest.
        at = frames // 2 + ((k + 1) // 2 if k % 2 == 0 else -((k + 1) // 2))
        cost_s += price_view(problem, knots, count, first + at, out, at, most_s - cost_s)
        if cost_s >= most_s:
            return cost_s, k + 1
    return cost_s, frames


@kernel
def _refine(
    problem: Problem,
    draft: _Draft,
    count: int,
    lowest: int,
    highest: int,
    work: float,
    first_scale: int,
    rough: bool,
) -> tuple[int, float]:
    """The count of knots, and the work done."""
    visits, done, rounds = np.zeros(len(draft.knots)), 0.0, 0
    while done < work and lowest <= highest:
        middle = _dearest(draft.costs, visits, lowest, highest, rough)
        if middle < 0:
            rough = False
            continue
        scale, rounds = 0 if rough else first_scale + rounds, rounds + 1
        standoff_m = (
            0.7 * problem.standoffs_m[round(draft.knots[middle, PROGRESS])]
            if problem.watching
            else math.inf
        )
        sound = not draft.costs.faults[middle] & (DANGER | OCCLUDED)
        number, done = 0, done + 1.0
        while number < (SMOOTHING if rough and sound else len(MOVES)) and done < work:
            move = move_at(draft.knots, min(middle, highest), number, scale, standoff_m)
            new_count, spent = _try(problem, draft, count, lowest, highest, move)
            done += spent
            if new_count < 0:
                number += 1
            else:
                count, highest = new_count, highest + new_count - count
        for i in range(max(middle - 2, 0), min(middle + 3, len(visits))):
            visits[i] += 1.0
    return count, done


@leaf
def _dearest(costs: KnotCosts, visits: Floats, first: int, last: int, unvisited: bool) -> int:
    """Of the frames, with each visit counting against one. -1 if there is none."""
    best, most = -1, 0.0
    for i in range(first, last + 1):
        urgency = math.sqrt(costs.terms[i, FLIGHT] + costs.terms[i, VIEW]) / (1.0 + visits[i])
        if urgency > most and not (unvisited and visits[i]):
            best, most = i, urgency
    return best


@leaf
def _try(
    problem: Problem, draft: _Draft, count: int, lowest: int, highest: int, move: RouteMove
) -> tuple[int, float]:
    """Make a move if it lowers the cost. Gives the new count of knots, or -1; and the work done."""
    knots, costs, credits, moved, trial, spare, trial_credits = draft
    first = max(math.ceil(move.middle - _BELL * move.half), lowest)
    last = min(math.floor(move.middle + _BELL * move.half), highest)
    if first > last or (move.kind == TURN and not problem.watching):
        return -1, 0.0

    # The changed route goes into `trial`, spaced anew if the change left it uneven.
    limits, edge = problem.limits, min(last + 1, count - 1)
    _copy_rows(knots, first - 1, edge + 1, moved, first - 1)
    apply(move, knots, count, first, last, limits, problem.nominal, moved)
    longest = total = 0.0
    for i in range(first - 1, edge):
        steps = steps_between(moved, limits, i, i + 1)
        longest, total = max(longest, steps), total + steps
    end = old_end = edge + 1
    if longest > 1.3 or total < 0.75 * (edge - first):
        end = respace(moved, first - 1, edge, limits, trial, first)
    else:
        _copy_rows(moved, first, end, trial, first)
    new_count, frames = count + end - old_end, end - first + 1
    if end < 0 or new_count > len(knots) or frames > _MOST_CHANGED:
        return -1, 0.0
    _copy_rows(knots, max(first - 2, 0), first, trial, max(first - 2, 0))
    _copy_rows(knots, old_end, min(old_end + 1, count), trial, end)

    # The cheap terms come first, and pricing stops once the change cannot pay.
    change = view_s = 0.0
    for i in range(first - 1, old_end):
        change, view_s = change - costs.terms[i, FLIGHT], view_s + costs.terms[i, VIEW]
    lost_s = shortfall(problem.uncovered.values, credits)
    hope_s = min(lost_s, move.hope_s) * problem.watching
    dearest_s, work = hope_s + tuning.REFINE_VIEW_SHARE * view_s, frames * tuning.WORK_PER_FLIGHT
    for k in range(frames):
        if change < dearest_s + 1.0:
            change += price_flight(problem, trial, new_count, first - 1 + k, spare, k)
    if change >= dearest_s + 1.0:
        return -1, work
    change += _dearer_misses(problem.anchors, costs, count, first - 1, old_end, spare, frames)
    if change >= dearest_s:
        return -1, work
    change -= view_s
    earned, trial_lost_s = False, lost_s - hope_s
    for step in range(0 if view_s < tuning.GOOD_VIEW_S else 1, 3 * problem.watching):
        if change + trial_lost_s - lost_s > -tuning.REFINE_LEAST_GAIN_S:
            break
        if step == 1:
            most_s = lost_s - trial_lost_s - change
            cost_s, viewed = _price_views(
                problem, trial, new_count, first - 1, spare, frames, most_s
            )
            change, work = change + cost_s, work + viewed * tuning.WORK_PER_VIEW
            continue
        if not earned:
            for k in range(frames):
                write_credits(problem, trial, new_count, first - 1 + k, spare.credits[k])
            earned, work = True, work + frames * tuning.WORK_PER_CREDITS
        for element in range(len(credits)):
            trial_credits[element] = credits[element]
        add_credits(trial_credits, costs, first - 1, old_end, -1)
        add_credits(trial_credits, spare, 0, frames, 1)
        trial_lost_s = shortfall(problem.uncovered.values, trial_credits)
    if change + trial_lost_s - lost_s > -tuning.REFINE_LEAST_GAIN_S:
        return -1, work

    if end != old_end:
        _copy_rows(knots, old_end, count, knots, end)
        _copy_frames(costs, old_end, count, costs, end)
    _copy_rows(trial, first, end, knots, first)
    _copy_frames(spare, 0, frames, costs, first - 1)
    for element in range(len(credits) * earned):
        credits[element] = trial_credits[element]
    return new_count, work
