"""Improves a route by trying small changes and keeping those that lower its cost."""

import math

import numpy as np

from fcvd.arrays import Floats, Ints
from fcvd.jit import inline, kernel, leaf
from fcvd.planner.costs import (
    FLIGHT,
    VIEW,
    Survey,
    Tally,
    Window,
    add_credits,
    blank_tally,
    miss_price,
    price_flight,
    price_view,
    shortfall,
    survey,
    write_credits,
)
from fcvd.planner.moves import HALF, KIND, MIDDLE, MOVE_SIZE, PUSH, apply, between, draw, reverse
from fcvd.planner.route import COLUMNS, respace, steps_between

_ROOM = 24  # knots that a route may grow by
_MOST_CHANGED = 48
_BELL = 0.85  # of a move's width; the knots beyond would hardly move
_BATCH_PER_KNOT, _LEAST_BATCH = 10, 80  # tries made, plus frames priced
_WORTH_GOING_ON_S = 0.1
_CATCH_UP = 4.0  # the later batches seldom gain more than this many times the latest
_LEAST_GAIN_S = 0.003
# A change is given up if it makes the flight dearer by more than a share of what the view cost,
# plus a hoped gain in surface. The hope is drawn anew for each, so bold ones get their turn.
_LIKELY_SHARE, _HOPE_S = 0.3, (0.03, 2.5)
_GOOD_VIEW_S = 1.0


def polish(
    window: Window, start: Survey, first: int, last: int, batches: int, rival_s: float, seed: int
) -> tuple[Survey, int]:
    """Change knots `first` to `last` of a route, in batches of tries, until one gains little, or
    too little to bring the cost down to `rival_s`. Gives the work done too."""
    count = len(start.route)
    if first > last:
        return start, 0
    knots, tally = np.zeros((count + _ROOM, COLUMNS)), blank_tally(window, count + _ROOM)
    for roomy, rows in zip((knots, *tally), (start.route, *start.tally), strict=True):
        roomy[:count] = rows
    spare = blank_tally(window, _MOST_CHANGED)
    credits = start.credits.copy()
    batch = max(_BATCH_PER_KNOT * (last + 1 - first), _LEAST_BATCH)
    effort = (batches, batch, _WORTH_GOING_ON_S, start.total_s - rival_s, _CATCH_UP)
    count, left = _polish(window, knots, count, tally, spare, credits, first, last, effort, seed)
    best = survey(window, knots[:count], Tally._make(rows[:count] for rows in tally))
    return best, (batches + 1 - left) * batch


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
def _copy_frames(source: Tally, first: int, end: int, out: Tally, start: int) -> None:
    _copy_rows(source.costs, first, end, out.costs, start)
    _copy_rows(source.misses, first, end, out.misses, start)
    _copy_rows(source.credits, first, end, out.credits, start)
    for k in range(end - first):
        at = end - first - 1 - k if start > first else k
        out.faults[start + at] = source.faults[first + at]


@inline
def _urgency(tally: Tally, i: int) -> float:
    return min(tally.costs[i, FLIGHT] + tally.costs[i, VIEW], 12.0) ** 2


@leaf
def _pick_knot(tally: Tally, first: int, last: int) -> int:
    """Half of the time any knot, and otherwise one by how much its frame costs."""
    if np.random.random() < 0.5:
        return first + int(np.random.random() * (last + 1 - first))
    total = 0.0
    for i in range(first, last + 1):
        total += _urgency(tally, i)
    left = total * np.random.random()
    for i in range(first, last):
        if (left := left - _urgency(tally, i)) < 0.0:
            return i
    return last


@leaf
def _dearer_misses(
    anchors: Floats, tally: Tally, count: int, first: int, end: int, spare: Tally, frames: int
) -> float:
    """How much more the anchors cost with `frames` of `spare` in place of rows `first` to `end`."""
    change = 0.0
    for a in range(len(anchors)):
        old = new = math.inf
        for i in range(count):
            old = min(old, tally.misses[i, a])
            new = new if first <= i < end else min(new, tally.misses[i, a])
        for i in range(frames):
            new = min(new, spare.misses[i, a])
        change += miss_price(anchors, a, new) - miss_price(anchors, a, old)
    return change


@inline
def _price_views(
    window: Window, knots: Floats, count: int, first: int, out: Tally, frames: int, most_s: float
) -> tuple[float, int]:
    """The cost of some frames' views, as far as `most_s`, and how many were priced."""
    cost_s = 0.0
    for k in range(frames):
        # From the middle outward, as a change does most harm where it is largest.
        at = frames // 2 + ((k + 1) // 2 if k % 2 == 0 else -((k + 1) // 2))
        cost_s += price_view(window, knots, count, first + at, out, at, most_s - cost_s)
        if cost_s >= most_s:
            return cost_s, k + 1
    return cost_s, frames


@kernel
def _polish(
    window: Window,
    knots: Floats,
    count: int,
    tally: Tally,
    spare: Tally,
    credits: Ints,
    lowest: int,
    highest: int,
    effort: tuple[int, int, float, float, float],
    seed: int,
) -> tuple[int, int]:
    """The count of knots, and of the batches that were left as the last began."""
    np.random.seed(seed)
    batches, batch, worth_s, behind_s, catch_up = effort
    rules, move = window.rules, np.zeros(MOVE_SIZE)
    moved, trial, trial_credits = np.zeros_like(knots), np.zeros_like(knots), credits.copy()
    lost_s = shortfall(window.owed.values, credits)
    repeat = may_reverse = False
    work, gain_s = batch, 0.0
    while lowest <= highest:
        if work <= 0:
            behind_s -= gain_s
            if batches == 1 or gain_s < max(worth_s, behind_s / catch_up):
                break
            batches, work, gain_s = batches - 1, batch, 0.0
        work -= 1
        if may_reverse and not repeat:
            reverse(move)
            may_reverse = False
        elif not repeat:
            draw(move, knots, _pick_knot(tally, lowest, highest), window.watching)
            may_reverse = move[KIND] == PUSH
        repeat = False
        first = max(math.ceil(move[MIDDLE] - _BELL * move[HALF]), lowest)
        last = min(math.floor(move[MIDDLE] + _BELL * move[HALF]), highest)
        if first > last:
            continue

        # The changed route goes into `trial`, spaced anew if the change left it uneven.
        edge = min(last + 1, count - 1)
        _copy_rows(knots, first - 1, edge + 1, moved, first - 1)
        apply(move, knots, count, first, last, rules, window.space.nominal, moved)
        longest = total = 0.0
        for i in range(first - 1, edge):
            steps = steps_between(moved, rules, i, i + 1)
            longest, total = max(longest, steps), total + steps
        end = edge + 1
        if longest > 1.3 or total < 0.75 * (edge - first):
            end = respace(moved, first - 1, edge, rules, trial, first)
        else:
            _copy_rows(moved, first, end, trial, first)
        grown = end - edge - 1
        new_count, old_end = count + grown, edge + 1
        frames = end - first + 1
        if end < 0 or new_count > len(knots) or frames > _MOST_CHANGED:
            continue
        _copy_rows(knots, max(first - 2, 0), first, trial, max(first - 2, 0))
        _copy_rows(knots, old_end, min(old_end + 1, count), trial, end)

        # The cheap terms come first, and pricing stops once the change cannot pay.
        change = view_s = 0.0
        for i in range(first - 1, old_end):
            change, view_s = change - tally.costs[i, FLIGHT], view_s + tally.costs[i, VIEW]
        hope_s = min(lost_s, between(*_HOPE_S))
        dearest_s = hope_s + _LIKELY_SHARE * view_s
        for k in range(frames):
            if change < dearest_s + 1.0:
                change += price_flight(window, trial, new_count, first - 1 + k, spare, k)
        if change >= dearest_s + 1.0:
            continue
        change += _dearer_misses(window.anchors, tally, count, first - 1, old_end, spare, frames)
        if change >= dearest_s:
            continue
        change -= view_s
        # Where the view is good, a change mostly fails for the surface that it loses.
        earned, trial_lost_s = False, lost_s - hope_s * window.watching
        for step in range(0 if view_s < _GOOD_VIEW_S else 1, 3 * window.watching):
            if change + trial_lost_s - lost_s > -_LEAST_GAIN_S:
                break
            if step == 1:
                most_s = lost_s - trial_lost_s - change
                cost_s, priced = _price_views(
                    window, trial, new_count, first - 1, spare, frames, most_s
                )
                change, work = change + cost_s, work - priced
                continue
            if not earned:
                for k in range(frames):
                    write_credits(window, trial, new_count, first - 1 + k, spare.credits[k])
                earned, work = True, work - frames // 2
            for element in range(len(credits)):
                trial_credits[element] = credits[element]
            add_credits(trial_credits, tally, first - 1, old_end, -1)
            add_credits(trial_credits, spare, 0, frames, 1)
            trial_lost_s = shortfall(window.owed.values, trial_credits)
        change += trial_lost_s - lost_s
        if change > -_LEAST_GAIN_S:
            continue
        gain_s -= change

        if grown:
            _copy_rows(knots, old_end, count, knots, end)
            _copy_frames(tally, old_end, count, tally, end)
        _copy_rows(trial, first, end, knots, first)
        _copy_frames(spare, 0, frames, tally, first - 1)
        credits, trial_credits, lost_s = trial_credits, credits, trial_lost_s
        count, highest = new_count, highest + grown
        repeat, may_reverse = True, False
    return count, batches
