"""Builds one flawed stretch of the route anew, by a search."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from fcvd import tuning
from fcvd.arrays import Bools, Floats
from fcvd.mapping.clearance import nearest_safe
from fcvd.planner.budget import Budget
from fcvd.planner.cost import DANGER, OCCLUDED
from fcvd.planner.knots import PROGRESS, joined
from fcvd.planner.ordering import MOST_FREE, best_order, travel_seconds
from fcvd.planner.problem import Problem
from fcvd.planner.refine import refined
from fcvd.planner.route import Route, faults_ahead, in_danger, priced
from fcvd.planner.search import SAFE, Demand, extended

_MARGINS = ((5, 5), (2, 8), (8, 3), (3, 2), (9, 9))  # sound knots before and after, tried in turn


class Goals(NamedTuple):
    poses: Floats  # knots, in the nominal order
    free: Bools  # those that may be reordered


# Gives the goals for some nominal poses. The last of those is where the stretch ends; it gets a
# goal only if the flag is set.
Chooser = Callable[[Problem, Floats, bool], Goals]


def made_safe(problem: Problem, viewpoint: Floats) -> Floats | None:
    place = nearest_safe(problem.space, problem.limits, tuple(viewpoint[:3]), 4.0)
    return None if np.isnan(place[0]) else np.append(place, viewpoint[3:])


def safe_goals(problem: Problem, viewpoints: Floats, to_end: bool) -> Goals:
    """Each viewpoint at the nearest safe place."""
    moved = (made_safe(problem, viewpoint) for viewpoint in viewpoints[: None if to_end else -1])
    poses = np.reshape([pose for pose in moved if pose is not None], (-1, 6))
    return Goals(poses, np.zeros(len(poses), np.bool_))


def detoured(
    problem: Problem, route: Route, budget: Budget, choose: Chooser = safe_goals
) -> Route | None:
    """A route with its first unsafe stretch built anew; None if it has none, or no way is found."""
    if not in_danger(problem, route) or problem.frozen >= len(route.knots):
        return None
    first, last = _stretch(problem, budget, route.costs.faults & DANGER > 0)
    return rebuilt(problem, route.knots, budget, first, last, choose)


def bypassed(problem: Problem, route: Route, budget: Budget, flaws: int) -> Route | None:
    """The route, with the first stretch that has one of these faults searched anew by Φ-A*. Its
    lattice finds gaps that lie between the places of a repair."""
    knots, faults = route.knots, route.costs.faults
    if problem.frozen >= len(knots) or not (faults_ahead(problem, route) & flaws).any():
        return None
    first, last = _stretch(problem, budget, faults & flaws > 0)
    demands = (Demand.CLEAN, *(() if flaws & OCCLUDED else SAFE))
    nodes = tuning.BYPASS_NODES if flaws & OCCLUDED else tuning.VIEW_NODES
    way = None
    if not faults[last] & DANGER:
        way = extended(problem, knots[: first + 1], knots[last], budget, demands, nodes)
    if way is None:
        return None
    route, work = priced(problem, joined(way, knots[last + 1 :])), tuning.WORK_PER_BATCH
    return refined(problem, route, budget, work, first - 1, len(way) + 1, rough=True)


def rebuilt(
    problem: Problem, knots: Floats, budget: Budget, first: int, last: int, choose: Chooser
) -> Route | None:
    """The route with new knots between `first` and `last`. The route's own end is chosen anew."""
    ends_route = last == len(knots) - 1
    viewpoints, end = problem.viewpoints, round(knots[last, PROGRESS])
    between = viewpoints[(viewpoints > knots[first, PROGRESS] + 1.5) & (viewpoints < end - 1.5)]
    if not problem.scanning:
        between = between[:0]  # only the end matters
    chosen = choose(problem, problem.nominal[np.append(between, end)], ends_route)
    goals = list(_ordered(problem, knots[first], chosen, None if ends_route else knots[last]))
    if not goals or (ends_route and goals[-1][PROGRESS] != end):
        return None

    built = knots[: first + 1]
    for i, goal in enumerate(goals):  # one on the way that cannot be reached is dropped
        longer = extended(problem, built, goal, budget, SAFE)
        if longer is None and i == len(goals) - 1:
            return None
        built = built if longer is None else longer
    changed_to = len(built)
    built = joined(built, knots[last + 1 :])
    built[:, PROGRESS] = np.maximum.accumulate(built[:, PROGRESS])
    built[-1, PROGRESS] = knots[-1, PROGRESS]
    route, work = priced(problem, built), tuning.WORK_PER_BATCH * budget.effort
    return refined(problem, route, budget, work, first - 1, changed_to + 1, rough=True)


def _stretch(problem: Problem, budget: Budget, flawed: Bools) -> tuple[int, int]:
    """The sound knots some way before and after the first flawed one."""
    lowest = problem.frozen - 1
    middle = lowest + int(flawed[lowest:].argmax())
    before, after = (budget.effort * knots for knots in budget.in_turn(_MARGINS))
    first, last = max(middle - before, lowest), middle
    while last < len(flawed) - 1 and flawed[last : last + 3].any():
        last += 1
    return first, min(last + after - 1, len(flawed) - 1)


def _ordered(problem: Problem, start: Floats, goals: Goals, end: Floats | None) -> Floats:
    """The goals in the quickest order, and then `end`. Without one, the last goal stays last."""
    poses = np.vstack([start, goals.poses] if end is None else [start, goals.poses, end])
    free = np.zeros(len(poses), np.bool_)
    free[1 : 1 + len(goals.free)] = goals.free
    free[-1] = False
    free &= np.cumsum(free) <= MOST_FREE
    poses = np.concatenate([poses[~free], poses[free]])
    seconds = travel_seconds(poses, poses, problem.limits)
    return poses[best_order(seconds, int(np.sum(~free)))[1:]]
