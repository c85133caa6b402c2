"""FC-Vision on one horizon. Its stages propose, and the route's cost decides."""

from collections.abc import Collection
from typing import Protocol

import numpy as np

from fcvd import tuning
from fcvd.arrays import Floats, Ints
from fcvd.config.planning import Stage
from fcvd.planner.budget import Budget
from fcvd.planner.completion import completing_views
from fcvd.planner.connect import connected
from fcvd.planner.cost import ASTRAY, CLEAN, DANGER, OCCLUDED, SPOILT, UNSAFE
from fcvd.planner.detour import bypassed, detoured
from fcvd.planner.ordering import best_order, travel_seconds
from fcvd.planner.problem import Anchor, Problem
from fcvd.planner.refine import refined
from fcvd.planner.repair.choose import repaired_viewpoints
from fcvd.planner.route import Route, Views, better, faults_ahead, in_danger
from fcvd.planner.viewpoints import which_qualified

_KEPT_EVERY = 5  # knots, between which an extra view may go


class Strategy(Protocol):
    watching: bool  # frames between viewpoints must be clean too
    counts_coverage: bool

    def anchors(self, problem: Problem, ahead: Ints) -> list[Anchor]:
        """For the viewpoints in the horizon, given as rows of `problem.nominal`."""

    def wants_change(self, faults: Ints) -> bool:
        """Whether a route that is still the nominal one, with these faults, must be left."""

    def replan(self, problem: Problem, route: Route, budget: Budget) -> Route: ...


def anchor(problem: Problem, pose: Floats, share: float = 1.0) -> Anchor:
    return Anchor(pose, share * tuning.ANCHOR_PER_M / problem.limits.speed_mps)


class FcVision:
    watching = counts_coverage = True

    def __init__(self, without: Collection[Stage] = ()) -> None:
        self._without, self._failures = without, 0  # repairs in a row that left frames spoilt
        self._spoilt_s = 0.0  # the cost of the spoilt frames that the last replan had to leave

    def wants_change(self, faults: Ints) -> bool:
        return bool((faults & (DANGER | OCCLUDED)).any())

    def anchors(self, problem: Problem, ahead: Ints) -> list[Anchor]:
        """A viewpoint is held where all the nominal path about it is qualified."""
        beside = problem.space.nominal
        spoilt = beside[::2, -1][~which_qualified(problem, beside[::2].copy())]
        quiet = tuning.QUIET_STANDOFFS * problem.standoffs_m[ahead] / problem.limits.step_m
        apart = np.abs(ahead[:, None] - spoilt).min(axis=1, initial=np.inf)
        return [anchor(problem, pose) for pose in problem.nominal[ahead[apart > quiet]]]

    def replan(self, problem: Problem, route: Route, budget: Budget) -> Route:
        """Classify and repair; complete and order. Each tour is connected and refined."""
        first = _first_invalid(problem, route, budget, self._spoilt_s)
        if first is not None:
            route = self._repaired(problem, route, first, budget)
        route = self._searched(problem, route, budget, for_view=first is None)
        if first is None and self._completes(problem, route, budget):
            kept = _views_of(problem, route, budget)
            added = completing_views(problem, route, kept, budget)
            if len(added):
                route = self._toured(problem, route, self._ordered(problem, kept, added), budget)
        route = self._refined(problem, route, budget)
        self._spoilt_s = _spoilt_s(problem, route)
        return route

    def _repaired(self, problem: Problem, route: Route, first: int, budget: Budget) -> Route:
        if "repair" in self._without or budget.expired():
            return route
        self._failures = self._failures + 1 if self._spoilt_s > 0.0 else 0
        views = repaired_viewpoints(problem, route, first, budget, self._failures)
        return self._toured(problem, route, views, budget)

    def _searched(self, problem: Problem, route: Route, budget: Budget, for_view: bool) -> Route:
        """Round what a repair has left."""
        if "search" not in self._without:
            route = better(problem, route, bypassed(problem, route, budget, DANGER))
            if for_view and self._spoilt_s > tuning.BYPASS_FROM_S and budget.left > 0:
                route = better(problem, route, bypassed(problem, route, budget, OCCLUDED))
        if problem.stuck or (faults_ahead(problem, route) & UNSAFE).any():
            # Give up the clean view, never the clearance.
            route = better(problem, route, detoured(problem, route, budget))
        return route

    def _refined(self, problem: Problem, route: Route, budget: Budget) -> Route:
        off_plan = np.flatnonzero(route.costs.faults)
        if len(off_plan) == 0 or "refining" in self._without:
            return route
        work = min(max(budget.left, tuning.WORK_LEAST_BATCH), tuning.WORK_PER_BATCH)
        for _ in range(tuning.REFINE_BATCHES):
            before_s = route.total_s
            route = refined(problem, route, budget, work, off_plan[0] - 2, off_plan[-1] + 2)
            if before_s - route.total_s < tuning.REFINE_WORTH_S or budget.left <= 0:
                break
        return route

    def _completes(self, problem: Problem, route: Route, budget: Budget) -> bool:
        has_room = problem.frozen < len(route.knots) + problem.open_end
        due = budget.left > 0 and (problem.open_end or budget.cycle % tuning.REPAIR_EVERY == 1)
        wanted = route.shortfall_s >= tuning.LEAST_COMPLETION_S
        return has_room and due and wanted and "completion" not in self._without

    def _ordered(self, problem: Problem, kept: Views, added: Floats) -> Views:
        """The quickest tour in which the kept views stay in their order (paper, Eq. 16)."""
        poses, count = np.concatenate([kept.poses, added]), len(kept.poses)
        knots = np.append(kept.knots, np.full(len(added), -1))
        if "ordering" in self._without:
            order = np.r_[0, count : len(poses), 1:count]
        else:
            seconds = travel_seconds(poses, poses, problem.limits)
            order = best_order(seconds, count, problem.open_end)
        return Views(poses[order], knots[order])

    def _toured(self, problem: Problem, route: Route, tour: Views, budget: Budget) -> Route:
        """The better of the route and one through these views."""
        found = connected(problem, route, tour, budget, "search" not in self._without)
        if found is None:
            return route
        new, first, last = found
        hopeless = new.total_s > route.total_s + tuning.HOPELESS_S and not in_danger(problem, route)
        if "refining" not in self._without and not hopeless:
            new = refined(
                problem, new, budget, tuning.WORK_PER_BATCH, first - 1, last + 1, rough=True
            )
        return better(problem, route, new)


def _spoilt_s(problem: Problem, route: Route) -> float:
    spoilt = route.costs.faults[problem.frozen :] & SPOILT > 0
    return float(route.costs.terms[problem.frozen :][spoilt, :CLEAN].sum())


def _first_invalid(problem: Problem, route: Route, budget: Budget, known_s: float) -> int | None:
    """The knot from which the route is to be repaired, if it is. One that is merely off the plan,
    or short of surface, gets its turn less often."""
    if problem.frozen >= len(route.knots):
        return None
    faults = faults_ahead(problem, route)
    spoilt = faults[1:] & SPOILT > 0
    if budget.cycle % tuning.REPAIR_EVERY == 0:
        wanting = spoilt.any() or route.shortfall_s >= tuning.LEAST_COMPLETION_S
        return problem.frozen - 1 if wanting or (faults & ASTRAY).any() else None
    spoilt_s, again = _spoilt_s(problem, route), budget.cycle % 2 == 0 or problem.stuck
    if spoilt_s <= tuning.NEW_TROUBLE_S + (0.0 if again else tuning.WORSE_BY * known_s):
        return None
    at = int(spoilt.argmax())
    lead_m = tuning.LEAD_STANDOFFS * problem.standoffs_m[round(route.progress[problem.frozen + at])]
    return problem.frozen - 1 + max(at - round(lead_m / problem.limits.step_m), 0)


def _views_of(problem: Problem, route: Route, budget: Budget) -> Views:
    first, last = problem.frozen - 1, len(route.knots) - 1
    between = range(first + 1 + budget.cycle % _KEPT_EVERY, last, _KEPT_EVERY)
    knots = np.array(sorted({first, *between, last}))
    return Views(route.knots[knots], knots)
