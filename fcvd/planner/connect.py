"""Joins a tour of views into a route: directly where that is safe and clean, and else by Φ-A*."""

import math

import numpy as np

from fcvd.arrays import Floats, Ints
from fcvd.config.limits import Limits
from fcvd.geometry.camera import YAW, minus, norm, row, wrapped
from fcvd.jit import inline, kernel
from fcvd.planner.budget import Budget
from fcvd.planner.cost import DANGER, OCCLUDED, UNSAFE
from fcvd.planner.knots import COLUMNS, PROGRESS, evenly, joined
from fcvd.planner.problem import Problem
from fcvd.planner.route import Route, Views, priced
from fcvd.planner.search import SAFE, Demand, extended


def connected(
    problem: Problem, route: Route, tour: Views, budget: Budget, seeks_views: bool = True
) -> tuple[Route, int, int] | None:
    """The route up to the tour's first view and then along the tour; and its first and last new
    knot. None if that is the route as it is."""
    knots, rows, new = _laid(problem.limits, problem.nominal, route.knots, tour.poses, tour.knots)
    if not new.any():
        return None
    laid, hops = priced(problem, knots), np.flatnonzero(new)
    first, last, faults = int(rows[hops[0]]), int(rows[hops[-1] + 1]), laid.costs.faults
    budget.spend(len(knots))
    for hop in hops[::-1].tolist():
        start, end = rows[hop : hop + 2].tolist()
        demands: tuple[Demand, ...] = ()
        between, ends = np.bitwise_or.reduce(faults[start + 1 : end]), faults[start] | faults[end]
        if seeks_views and between & (DANGER | OCCLUDED) and not ends & OCCLUDED:
            demands = (Demand.CLEAN,)
        seeks_views &= not demands or budget.left > 0
        if between & UNSAFE:
            demands += SAFE
        if (way := extended(problem, knots[: start + 1], knots[end], budget, demands)) is not None:
            knots, last = joined(way, knots[end + 1 :]), last + len(way) - 1 - end
    return laid if knots is laid.knots else priced(problem, knots), first, last


@inline
def _is_nominal(nominal: Floats, poses: Floats, i: int) -> bool:
    knot = min(round(poses[i, PROGRESS]), len(nominal) - 1)
    turned = abs(poses[i, 3] - nominal[knot, 3]) + abs(wrapped(poses[i, YAW] - nominal[knot, YAW]))
    return norm(minus(row(poses, i), row(nominal, knot))) + turned < 1e-3


@kernel
def _laid(
    limits: Limits, nominal: Floats, old: Floats, poses: Floats, kept: Ints
) -> tuple[Floats, Ints, np.ndarray]:
    """The knots; the row of each view among them; and which hops are new. Between two views of
    the old route or of the nominal path, the way is that one's."""
    knots, rows = old[: kept[0] + 1].copy(), np.full(len(poses), kept[0])
    new, line = np.zeros(len(poses) - 1, np.bool_), np.empty((2, COLUMNS))
    for i in range(1, len(poses)):
        new[i - 1] = not 0 <= kept[i - 1] < kept[i]
        first, last = round(poses[i - 1, PROGRESS]), round(poses[i, PROGRESS])
        if not new[i - 1]:
            more = old[kept[i - 1] + 1 : kept[i] + 1]
        elif first < last and _is_nominal(nominal, poses, i - 1) and _is_nominal(nominal, poses, i):
            more = nominal[first + 1 : last + 1]
        else:
            for column in range(COLUMNS):
                line[0, column], line[1, column] = knots[-1, column], poses[i, column]
            line[1, YAW] -= math.tau * round((line[1, YAW] - line[0, YAW]) / math.tau)
            more = evenly(line, limits)
        knots = joined(knots, more)
        rows[i] = len(knots) - 1
    for i in range(1, len(knots)):
        knots[i, PROGRESS] = max(knots[i, PROGRESS], knots[i - 1, PROGRESS])
    knots[-1, PROGRESS] = old[-1, PROGRESS]
    return knots, rows, new
