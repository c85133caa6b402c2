"""Improves a route by trying small changes and keeping those that lower its cost."""

import math

import numpy as np

from fcvd.arrays import Floats, Ints
from fcvd.jit import inline, kernel, leaf
from fcvd.planner.costs import (
    Survey,
    Tally,
    Window,
    blank_tally,
    miss_price,
    price_flight,
    price_view,
    shortfall,
    survey,
)
from fcvd.planner.moves import HALF, KIND, MIDDLE, MOVE_SIZE, PUSH, apply, draw, reverse
from fcvd.planner.route import COLUMNS, respace, steps_between

_ROOM = 24  # knots that a route may grow by
_MOST_CHANGED = 48
_LIKELY_GAIN_S = 2.5  # from coverage: a change that is dearer by more is given up early


def polish(window: Window, start: Survey, first: int, last: int, frames: int, seed: int) -> Survey:
    """Change knots `first` to `last` of a route, and price at most about `frames` frames."""
    count = len(start.route)
    if first > last:
        return start
    knots, tally = np.zeros((count + _ROOM, COLUMNS)), blank_tally(window, count + _ROOM)
    for roomy, rows in zip((knots, *tally), (start.route, *start.tally), strict=True):
        roomy[:count] = rows
    spare = blank_tally(window, _MOST_CHANGED)
    credits = start.credits.copy()
    count = _polish(window, knots, count, tally, spare, credits, first, last, frames, seed)
    return survey(window, knots[:count], Tally._make(rows[:count] for rows in tally))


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


@leaf
def _pick_knot(tally: Tally, first: int, last: int) -> int:
    """Half of the time any knot, and otherwise one by how much its frame costs."""
    if np.random.random() < 0.5:
        return first + int(np.random.random() * (last + 1 - first))
    total, picked = 0.0, first
    for i in range(first, last + 1):
        weight = min(tally.costs[i, 0] + tally.costs[i, 1], 12.0) ** 2
        total += weight
        picked = i if np.random.random() * total < weight else picked
    return picked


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
def _add_credits(total: Ints, rows: Ints, first: int, end: int, sign: int) -> None:
    for i in range(first, end):
        credits = rows[i]
        for element in range(len(total)):
            total[element] += np.int32(sign) * np.int32(credits[element])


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
    work: int,
    seed: int,
) -> int:
    np.random.seed(seed)
    rules, move = window.rules, np.zeros(MOVE_SIZE)
    moved, trial, trial_credits = np.zeros_like(knots), np.zeros_like(knots), credits.copy()
    lost_s = shortfall(window.owed, credits)
    repeat = may_reverse = False
    while work > 0 and lowest <= highest:
        work -= 1
        if may_reverse and not repeat:
            reverse(move)
            may_reverse = False
        elif not repeat:
            draw(move, knots, _pick_knot(tally, lowest, highest), window.watching)
            may_reverse = move[KIND] == PUSH
        repeat = False
        first = max(math.ceil(move[MIDDLE] - move[HALF]), lowest)
        last = min(math.floor(move[MIDDLE] + move[HALF]), highest)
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
        change = 0.0
        for i in range(first - 1, old_end):
            change -= tally.costs[i, 0] + tally.costs[i, 1]
        hopeless = min(lost_s, _LIKELY_GAIN_S)
        for k in range(frames):
            if change < hopeless + 1.0:
                change += price_flight(window, trial, new_count, first - 1 + k, spare, k)
        if change >= hopeless + 1.0:
            continue
        change += _dearer_misses(window.anchors, tally, count, first - 1, old_end, spare, frames)
        for k in range(frames):
            if change < hopeless:
                # From the middle outward, as a change does most harm where it is largest.
                at = frames // 2 + ((k + 1) // 2 if k % 2 == 0 else -((k + 1) // 2))
                change += price_view(
                    window, trial, new_count, first - 1 + at, spare, at, hopeless - change
                )
                work -= 1
        if change >= hopeless:
            continue
        for element in range(len(credits)):
            trial_credits[element] = credits[element]
        _add_credits(trial_credits, tally.credits, first - 1, old_end, -1)
        _add_credits(trial_credits, spare.credits, 0, frames, 1)
        trial_lost_s = shortfall(window.owed, trial_credits)
        if change + trial_lost_s - lost_s > -1e-3:
            continue

        if grown:
            _copy_rows(knots, old_end, count, knots, end)
            _copy_frames(tally, old_end, count, tally, end)
        _copy_rows(trial, first, end, knots, first)
        _copy_frames(spare, 0, frames, tally, first - 1)
        credits, trial_credits, lost_s = trial_credits, credits, trial_lost_s
        count, highest = new_count, highest + grown
        repeat, may_reverse = True, False
    return count
