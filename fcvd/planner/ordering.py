"""The quickest order of a horizon's views that keeps the anchors' own (paper, Eq. 16)."""

import numpy as np

from fcvd.arrays import Floats, Ints
from fcvd.config.limits import Limits
from fcvd.geometry.blocks import ONE
from fcvd.geometry.camera import PITCH, YAW, minus, row, wrapped
from fcvd.geometry.voxels import lowest_bit
from fcvd.jit import inline, kernel, leaf
from fcvd.planner.knots import moving_seconds

MOST_FREE = 12


@kernel
def travel_seconds(starts: Floats, ends: Floats, limits: Limits) -> Floats:
    """From each of `starts` to each of `ends`: the slowest of travel, climb, descent and turn."""
    seconds = np.empty((len(starts), len(ends)))
    for i in range(len(starts)):
        for j in range(len(ends)):
            up, left = ends[j, PITCH] - starts[i, PITCH], wrapped(ends[j, YAW] - starts[i, YAW])
            moving = moving_seconds(limits, minus(row(ends, j), row(starts, i)))
            seconds[i, j] = max(moving, max(abs(up), abs(left)) / limits.turn_rps)
    return seconds


def best_order(seconds: Floats, anchors: int, open_end: bool = False) -> Ints:
    """An order of all views. The first `anchors` keep their order, and the first of all starts.
    The last anchor ends, unless `open_end`."""
    if not 1 <= anchors <= len(seconds) <= anchors + MOST_FREE:
        raise ValueError(f"cannot order {len(seconds)} views of which {anchors} are anchors")
    return _solve(np.ascontiguousarray(seconds, np.float64), anchors, open_end or anchors == 1)


@kernel
def _solve(seconds: Floats, anchors: int, open_end: bool) -> Ints:
    """Held and Karp's recursion, run without branches; the order is then traced back."""
    free = len(seconds) - anchors
    layers, done = anchors if open_end else anchors - 1, (1 << free) - 1
    # With an anchor the latest passed and a set of free views done: the least cost of going on to
    # each free view, and last, to the next anchor.
    onward = np.empty((layers, done + 1, free + 1))
    steps = np.zeros((len(seconds), free + 1))
    steps[:, :free] = seconds[:, anchors:]
    for anchor in range(layers):
        steps[:, free] = seconds[:, min(anchor + 1, anchors - 1)]
        _fill_layer(onward, steps, anchors, anchor)
    order = np.full(len(seconds), anchors - 1)
    anchor = layers - 1
    for place in range(len(seconds) - (1 if open_end else 2), -1, -1):
        then = seconds[:, order[place + 1]] if place + 1 < len(order) else np.zeros(len(order))
        least, view = _at_anchor(onward, anchor, done) + then[anchor], anchor
        for latest in range(free):
            if done >> latest & 1:
                cost = onward[anchor, done ^ 1 << latest, latest] + then[anchors + latest]
                if cost < least:
                    least, view = cost, anchors + latest
        order[place] = view
        if view < anchors:
            anchor -= 1
        else:
            done ^= 1 << view - anchors
    return order


@inline
def _at_anchor(onward: Floats, anchor: int, done: int) -> float:
    if anchor == 0:
        return np.inf if done else 0.0
    return onward[anchor - 1, done, -1]


@leaf
def _fill_layer(onward: Floats, steps: Floats, anchors: int, anchor: int) -> None:
    layer = onward[anchor]
    for done in range(len(layer)):
        costs, step, so_far = layer[done], steps[anchor], _at_anchor(onward, anchor, done)
        for new in range(len(costs)):
            costs[new] = so_far + step[new]
        left = np.uint64(done)
        while left:
            latest = lowest_bit(left)
            left &= left - ONE
            step, so_far = steps[anchors + latest], layer[done ^ 1 << latest, latest]
            for new in range(len(costs)):
                cost, least = so_far + step[new], costs[new]
                costs[new] = cost if cost < least else least
