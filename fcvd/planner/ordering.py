"""The quickest order of a horizon's views that keeps the anchors' own (paper, Eq. 16)."""

import numpy as np

from fcvd.arrays import Floats, Ints
from fcvd.geometry.camera import minus, norm, row, wrapped
from fcvd.jit import kernel
from fcvd.planner.route import PITCH, YAW
from fcvd.planner.rules import Rules

MOST_FREE = 12


@kernel
def travel_seconds(starts: Floats, ends: Floats, rules: Rules) -> Floats:
    """From each of `starts` to each of `ends`, by the slowest axis."""
    seconds = np.empty((len(starts), len(ends)))
    for i in range(len(starts)):
        for j in range(len(ends)):
            up, left = ends[j, PITCH] - starts[i, PITCH], wrapped(ends[j, YAW] - starts[i, YAW])
            moving = norm(minus(row(ends, j), row(starts, i))) / rules.speed_mps
            seconds[i, j] = max(moving, max(abs(up), abs(left)) / rules.turn_rps)
    return seconds


def best_order(seconds: Floats, anchors: int, open_end: bool = False) -> Ints:
    """An order of all views. The first `anchors` keep their order, and the first of all starts.
    The last anchor ends, unless `open_end`."""
    if not 1 <= anchors <= len(seconds) <= anchors + MOST_FREE:
        raise ValueError(f"cannot order {len(seconds)} views of which {anchors} are anchors")
    return _solve(np.ascontiguousarray(seconds, np.float64), anchors, open_end or anchors == 1)


@kernel
def _solve(seconds: Floats, anchors: int, open_end: bool) -> Ints:
    """Held and Karp's recursion over the free views done, the latest anchor, and the latest view,
    where `free` stands for that anchor itself."""
    free = len(seconds) - anchors
    full = (1 << free) - 1
    best = np.full((full + 1, anchors, free + 1), np.inf)
    before = np.zeros((full + 1, anchors, free + 1), np.int8)
    best[0, 0, free] = 0.0
    for done in range(full + 1):
        for anchor in range(anchors):
            for latest in range(free + 1):
                so_far = best[done, anchor, latest]
                if so_far == np.inf:
                    continue
                view = anchor if latest == free else anchors + latest
                if anchor + 1 < anchors:
                    cost = so_far + seconds[view, anchor + 1]
                    if cost < best[done, anchor + 1, free]:
                        best[done, anchor + 1, free], before[done, anchor + 1, free] = cost, latest
                for new in range(free if open_end or anchor + 1 < anchors else 0):
                    more, cost = done | 1 << new, so_far + seconds[view, anchors + new]
                    if more != done and cost < best[more, anchor, new]:
                        best[more, anchor, new], before[more, anchor, new] = cost, latest
    order = np.zeros(len(seconds), np.int64)
    done, anchor, latest = full, anchors - 1, free
    for other in range(free):
        latest = other if best[full, anchor, other] < best[full, anchor, latest] else latest
    for place in range(len(seconds) - 1, 0, -1):
        earlier = before[done, anchor, latest] + 0
        if latest == free:
            order[place], anchor = anchor, anchor - 1
        else:
            order[place], done = anchors + latest, done ^ 1 << latest
        latest = earlier
    return order
