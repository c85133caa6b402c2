"""The `target-aware` baseline: clean viewpoints from the Voronoi diagram, joined by plain A*."""

import math

import numpy as np

from fcvd import tuning
from fcvd.arrays import Bools, Floats, Ints
from fcvd.mapping.clearance import clearance_at
from fcvd.mapping.free_space import is_seen
from fcvd.planner.budget import Budget
from fcvd.planner.cost import DANGER
from fcvd.planner.detour import Goals, detoured, made_safe, rebuilt
from fcvd.planner.knots import PROGRESS
from fcvd.planner.problem import Anchor, Problem
from fcvd.planner.refine import refined
from fcvd.planner.replan import anchor
from fcvd.planner.route import Route, better, in_danger
from fcvd.planner.viewpoints import geometric_median, in_view, is_qualified
from fcvd.visibility.occlusion import is_clean

_CELL_M = 0.5
_OPEN_M = 1.8  # from all solids: any such place is as good as one on the diagram
_MOST_VIEWS = 3  # for one spoilt viewpoint


class TargetAware:
    watching = False
    counts_coverage = True

    def __init__(self) -> None:
        self._nominal: Floats | None = None
        self._views: dict[int, list[Floats]] = {}  # by the viewpoint that they stand for
        self._changed = False

    def anchors(self, problem: Problem, ahead: Ints) -> list[Anchor]:
        if problem.nominal is not self._nominal:
            self._nominal, self._views = problem.nominal, {}
        self._views = {at: self._views[at] for at in ahead if at in self._views}
        unshown = np.ones(len(problem.uncovered.ids), np.bool_)
        for at in ahead:
            viewpoint, views = problem.nominal[at], self._views.get(at)
            if is_qualified(problem, viewpoint):
                self._changed |= views is not None and not np.array_equal(views, [viewpoint])
                views = [viewpoint]
            elif views is None or not all(self._still_good(problem, viewpoint, v) for v in views):
                self._changed, views = True, _covering(problem, viewpoint, unshown)
            self._views[at] = views
            for view in views:
                unshown[in_view(problem, view)] = False
        return [anchor(problem, view) for views in self._views.values() for view in views]

    def wants_change(self, faults: Ints) -> bool:
        return self._changed or bool((faults & DANGER).any())

    def replan(self, problem: Problem, route: Route, budget: Budget) -> Route:
        if self._changed and problem.frozen < len(route.knots):
            last = len(route.knots) - 1
            new = rebuilt(problem, route.knots, budget, problem.frozen - 1, last, self._chosen)
            if new is not None and not in_danger(problem, new):
                self._changed, route = False, new
        route = better(problem, route, detoured(problem, route, budget, self._chosen))
        return refined(problem, route, budget, tuning.WORK_PER_BATCH)

    def _chosen(self, problem: Problem, viewpoints: Floats, to_end: bool) -> Goals:
        poses, free = [], []
        for viewpoint in viewpoints if to_end else viewpoints[:-1]:
            for view in self._views.get(round(viewpoint[PROGRESS]), [viewpoint]):
                poses.append(view)
                free.append(not np.array_equal(view, viewpoint))
        return Goals(np.reshape(poses, (-1, 6)), np.array(free, np.bool_))

    @staticmethod
    def _still_good(problem: Problem, viewpoint: Floats, view: Floats) -> bool:
        return is_qualified(problem, view) or np.array_equal(view, made_safe(problem, viewpoint))  # type: ignore[arg-type]


def _covering(problem: Problem, viewpoint: Floats, unshown: Bools) -> list[Floats]:
    """Streaming set cover: passes over the candidates, nearest first, each taking any view that
    adds half as much as the pass before asked for."""
    wanted = np.zeros_like(unshown)
    wanted[in_view(problem, viewpoint)] = True
    chosen: list[Floats] = []
    if wanted.any():
        centre = geometric_median(
            np.ascontiguousarray(problem.uncovered.points[:, wanted].T, np.float64)
        )
        views = _clean_on_diagram(problem, viewpoint, np.array(centre))
        shown = [in_view(problem, view) for view in views]
        need = 0.6 * np.count_nonzero(wanted)
        floor, wanted = need / 5, wanted & (unshown if (wanted & unshown).any() else True)
        while need > floor or (not chosen and need > 1):
            for view, ids in zip(views, shown, strict=True):
                if len(chosen) < _MOST_VIEWS and np.count_nonzero(wanted[ids]) >= need:
                    chosen.append(view)
                    wanted[ids] = False
            need /= 2
    if not chosen and (safe := made_safe(problem, viewpoint)) is not None:
        chosen.append(safe)
    return chosen


def _clean_on_diagram(problem: Problem, viewpoint: Floats, centre: Floats) -> list[Floats]:
    limits = problem.limits
    half = math.ceil(0.5 * limits.range_m / _CELL_M)
    steps = np.moveaxis(np.mgrid[(slice(-half, half + 1),) * 3], 0, -1)
    places = (viewpoint[:3] + centre) / 2 + _CELL_M * steps
    room_m = clearance_at(problem.space, places.reshape(-1, 3), _OPEN_M).reshape(places.shape[:3])
    # The diagram is the ridges of the distance field: it falls, to both sides on some axis, by
    # more than it can round one solid.
    ridge = (room_m >= _OPEN_M) & (steps % 2 == 0).all(axis=-1)
    for axis in range(3):
        beside = np.roll(room_m, 1, axis) + np.roll(room_m, -1, axis)
        ridge |= (2 * room_m - beside > 0.5 * _CELL_M) & (np.abs(steps[..., axis]) < half)
    eyes = places[ridge & (room_m >= limits.clearance_m + 0.05)]
    eyes = eyes[np.argsort(np.linalg.norm(eyes - viewpoint[:3], axis=1))]
    views = []
    for eye in eyes:
        x, y, z = centre - eye
        pitch = math.atan2(z, math.hypot(x, y))
        pitch, yaw = (
            min(max(pitch, limits.least_pitch_rad), limits.most_pitch_rad),
            math.atan2(y, x),
        )
        seen = is_seen(problem.space.seen, tuple(eye), limits.body_m)
        if seen and is_clean(problem.occluders, limits, tuple(eye), pitch, yaw):
            views.append(np.array([*eye, pitch, yaw, viewpoint[PROGRESS]]))
    return views
