"""Planning with no regard to the view: the `collision-only` baseline, and the transit legs."""

import numpy as np

from fcvd import tuning
from fcvd.arrays import Ints
from fcvd.planner.budget import Budget
from fcvd.planner.cost import DANGER, UNSEEN
from fcvd.planner.detour import Goals, detoured, made_safe, rebuilt
from fcvd.planner.problem import Anchor, Problem
from fcvd.planner.refine import refined
from fcvd.planner.replan import anchor
from fcvd.planner.route import Route, better, faults_ahead, in_danger
from fcvd.planner.viewpoints import is_qualified, replacement


class CollisionOnly:
    """Moves unsafe viewpoints to the nearest safe place and joins them with plain A*."""

    watching = counts_coverage = False

    def wants_change(self, faults: Ints) -> bool:
        return bool((faults & (DANGER | UNSEEN)).any())

    def anchors(self, problem: Problem, ahead: Ints) -> list[Anchor]:
        moved = (made_safe(problem, viewpoint) for viewpoint in problem.nominal[ahead])
        return [anchor(problem, pose) for pose in moved if pose is not None]

    def replan(self, problem: Problem, route: Route, budget: Budget) -> Route:
        for _ in range(3):
            route = better(problem, route, detoured(problem, route, budget))
        return refined(problem, route, budget, tuning.WORK_PER_BATCH)


class Transit(CollisionOnly):
    """To and from the scan, where only the end matters."""

    def anchors(self, problem: Problem, ahead: Ints) -> list[Anchor]:
        share, firm = tuning.TRANSIT_ANCHOR_SHARE, super().anchors(problem, ahead)
        return [each._replace(price_per_m=share * each.price_per_m) for each in firm]


class Approach(Transit):
    """Ends where the scan can start clean."""

    def anchors(self, problem: Problem, ahead: Ints) -> list[Anchor]:
        return super().anchors(problem, ahead[ahead < problem.viewpoints[-1]])

    def wants_change(self, faults: Ints) -> bool:
        return True

    def replan(self, problem: Problem, route: Route, budget: Budget) -> Route:
        first, last = problem.frozen - 1, len(route.knots) - 1
        arriving = route.progress[-1] == problem.viewpoints[-1] and (first < last or first == 0)
        if arriving and not is_qualified(problem, route.knots[-1]) and not budget.expired():
            goals = _clean_start(problem, budget)
            other = rebuilt(problem, route.knots, budget, first, last, lambda *_: goals)
            if other and is_qualified(problem, other.knots[-1]) and not in_danger(problem, other):
                return other
        faulty = super().wants_change(faults_ahead(problem, route))
        return super().replan(problem, route, budget) if faulty else route


def _clean_start(problem: Problem, budget: Budget) -> Goals:
    viewpoint = problem.nominal[-1]
    view = made_safe(problem, viewpoint)
    if view is None or not is_qualified(problem, view):
        view = replacement(problem, viewpoint, budget)
    poses = np.empty((0, len(viewpoint))) if view is None else view[None]
    return Goals(poses, np.zeros(len(poses), np.bool_))
