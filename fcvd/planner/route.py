"""A route: its knots, and what they cost."""

import math
from typing import NamedTuple

import numpy as np

from fcvd import tuning
from fcvd.arrays import Floats, Ints
from fcvd.geometry.camera import PITCH, YAW
from fcvd.jit import leaf
from fcvd.planner.cost import (
    DANGER,
    FLIGHT,
    UNSAFE,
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
from fcvd.planner.knots import PROGRESS
from fcvd.planner.problem import Anchors, Problem


class Route(NamedTuple):
    knots: Floats
    costs: KnotCosts
    credits: Ints  # of each uncovered element, flown and planned
    shortfall_s: float
    total_s: float

    @property
    def position(self) -> Floats:
        return self.knots[:, :PITCH]

    @property
    def pitch(self) -> Floats:
        return self.knots[:, PITCH]

    @property
    def yaw(self) -> Floats:
        return self.knots[:, YAW]

    @property
    def progress(self) -> Floats:
        return self.knots[:, PROGRESS]


class Views(NamedTuple):
    poses: Floats  # as knots
    knots: Ints  # which knot of the present route each is, or -1


def priced(problem: Problem, knots: Floats, costs: KnotCosts | None = None) -> Route:
    """Price the knots, or sum up the costs that they already have."""
    if costs is None:
        costs = blank_costs(problem, len(knots))
        _fill(problem, knots, costs)
    credits = problem.uncovered.credits.copy()
    sums = _sum_up(problem.uncovered.values, problem.anchors, costs, credits)
    return Route(knots, costs, credits, *sums)


def faults_ahead(problem: Problem, route: Route) -> Ints:
    return route.costs.faults[problem.frozen - 1 :]


def in_danger(problem: Problem, route: Route) -> bool:
    return bool((faults_ahead(problem, route) & DANGER).any())


def leads_out(problem: Problem, route: Route) -> bool:
    """Whether the route is safe once it has left a start that has too little clearance."""
    danger = faults_ahead(problem, route) & DANGER
    return not danger[np.cumprod(danger[:-1] == UNSAFE).sum() :].any()


def better(problem: Problem, current: Route, other: Route | None) -> Route:
    """The safe route if only one is; else the present one, unless the other is clearly cheaper.
    Unseen space may yet be seen, so a scan that is under way only counts its price."""
    if other is None:
        return current
    barring = UNSAFE if problem.watching and not problem.stuck else DANGER
    ours, theirs = ((faults_ahead(problem, r) & barring).any() for r in (current, other))
    if problem.looking and in_danger(problem, other) and not ours:
        return current  # it would only undo what the look has gained
    wins = (theirs, other.total_s) < (ours, current.total_s - tuning.CLEARLY_BETTER_S)
    return other if wins else current


@leaf
def _fill(problem: Problem, knots: Floats, costs: KnotCosts) -> None:
    for i in range(len(knots)):
        price_flight(problem, knots, len(knots), i, costs, i)
        if problem.watching:
            price_view(problem, knots, len(knots), i, costs, i, math.inf)
            write_credits(problem, knots, len(knots), i, costs.credits[i])


@leaf
def _sum_up(
    values: Floats, anchors: Anchors, costs: KnotCosts, credits: Ints
) -> tuple[float, float]:
    """Add the knots' credits to `credits`, and give the shortfall and the whole cost."""
    add_credits(credits, costs, 0, len(costs.credits), 1)
    total_s = lost_s = shortfall(values, credits)
    for i in range(len(costs.terms)):
        total_s += costs.terms[i, FLIGHT] + costs.terms[i, VIEW]
    for a in range(len(anchors.poses)):
        miss_m = math.inf
        for i in range(len(costs.misses)):
            miss_m = min(miss_m, costs.misses[i, a])
        total_s += miss_price(anchors, a, miss_m)
    return lost_s, total_s
