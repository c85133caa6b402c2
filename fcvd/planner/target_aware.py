"""The `target-aware` baseline: clean viewpoints from the Voronoi diagram, joined by plain A*."""

import math

import numpy as np

from fcvd.arrays import Bools, Floats
from fcvd.geometry.camera import row
from fcvd.jit import kernel
from fcvd.mapping.seen import is_seen
from fcvd.planner.costs import Survey, Window
from fcvd.planner.course import Course
from fcvd.planner.cycle import Cycle
from fcvd.planner.repair import (
    DANGER,
    Views,
    in_danger,
    in_view,
    is_qualified,
    made_safe,
    rebuilt,
    repaired,
)
from fcvd.planner.route import MARK
from fcvd.planner.search import Demand
from fcvd.planner.sight import is_clean
from fcvd.planner.space import Space, clearance
from fcvd.planner.strategies import anchor, better
from fcvd.planner.viewpoints import geometric_median

_CELL_M = 0.5
_OPEN_M = 1.8  # from all solids: any such place is as good as one on the diagram
_MOST_VIEWS = 3  # for one spoilt viewpoint
_PLAIN = (Demand.SAFE_ONLY,)


class TargetAware:
    watching = False
    counts_coverage = True

    def __init__(self) -> None:
        self._course: Course | None = None
        self._views: dict[int, list[Floats]] = {}  # by the station that they stand for
        self._changed = False

    def anchors(self, window: Window, course: Course, marks: np.ndarray) -> list[Floats]:
        if course is not self._course:
            self._course, self._views = course, {}
        self._views = {mark: self._views[mark] for mark in marks if mark in self._views}
        uncovered = np.ones(len(window.owed.ids), np.bool_)
        for mark in marks:
            station, views = course.knots[mark], self._views.get(mark)
            if is_qualified(window, station):
                self._changed |= views is not None and not np.array_equal(views, [station])
                views = [station]
            elif views is None or not all(self._still_good(window, station, v) for v in views):
                self._changed, views = True, _covering(window, station, uncovered)
            self._views[mark] = views
            for view in views:
                uncovered[in_view(window, view)] = False
        return [anchor(window, view) for views in self._views.values() for view in views]

    def wants_change(self, faults: np.ndarray) -> bool:
        return self._changed or bool((faults & DANGER).any())

    def improved(self, cycle: Cycle, current: Survey) -> Survey:
        if self._changed and cycle.frozen < len(current.route):
            last = len(current.route) - 1
            new = rebuilt(cycle, current.route, cycle.frozen - 1, last, self._chosen, _PLAIN)
            if new is not None and not in_danger(cycle, new):
                self._changed, current = False, new
        current = better(cycle, current, repaired(cycle, current, self._chosen, _PLAIN))
        return cycle.polished(current, 0, len(current.route))

    def _chosen(self, cycle: Cycle, before: Floats, stations: Floats, to_end: bool) -> Views:
        poses, free = [], []
        for station in stations if to_end else stations[:-1]:
            for view in self._views.get(round(station[MARK]), [station]):
                poses.append(view)
                free.append(not np.array_equal(view, station))
        return Views(np.reshape(poses, (-1, 6)), np.array(free, np.bool_))

    @staticmethod
    def _still_good(window: Window, station: Floats, view: Floats) -> bool:
        return is_qualified(window, view) or np.array_equal(view, made_safe(window, station))  # type: ignore[arg-type]


def _covering(window: Window, station: Floats, uncovered: Bools) -> list[Floats]:
    """Streaming set cover: passes over the candidates, nearest first, each taking any view that
    adds half as much as the pass before asked for."""
    wanted = np.zeros_like(uncovered)
    wanted[in_view(window, station)] = True
    chosen: list[Floats] = []
    if wanted.any():
        centre = geometric_median(np.ascontiguousarray(window.owed.points[:, wanted].T, np.float64))
        views = _clean_on_diagram(window, station, np.array(centre))
        shown = [in_view(window, view) for view in views]
        need = 0.6 * np.count_nonzero(wanted)
        floor, wanted = need / 5, wanted & (uncovered if (wanted & uncovered).any() else True)
        while need > floor or (not chosen and need > 1):
            for view, ids in zip(views, shown, strict=True):
                if len(chosen) < _MOST_VIEWS and np.count_nonzero(wanted[ids]) >= need:
                    chosen.append(view)
                    wanted[ids] = False
            need /= 2
    if not chosen and (safe := made_safe(window, station)) is not None:
        chosen.append(safe)
    return chosen


def _clean_on_diagram(window: Window, station: Floats, centre: Floats) -> list[Floats]:
    rules = window.rules
    half = math.ceil(0.5 * rules.range_m / _CELL_M)
    steps = np.moveaxis(np.mgrid[(slice(-half, half + 1),) * 3], 0, -1)
    places = (station[:3] + centre) / 2 + _CELL_M * steps
    room_m = _clearances(window.space, places.reshape(-1, 3)).reshape(places.shape[:3])
    # The diagram is the ridges of the distance field: it falls, to both sides on some axis, by
    # more than it can round one solid.
    ridge = (room_m >= _OPEN_M) & (steps % 2 == 0).all(axis=-1)
    for axis in range(3):
        beside = np.roll(room_m, 1, axis) + np.roll(room_m, -1, axis)
        ridge |= (2 * room_m - beside > 0.5 * _CELL_M) & (np.abs(steps[..., axis]) < half)
    eyes = places[ridge & (room_m >= rules.clearance_m + 0.05)]
    eyes = eyes[np.argsort(np.linalg.norm(eyes - station[:3], axis=1))]
    views = []
    for eye in eyes:
        x, y, z = centre - eye
        pitch = math.atan2(z, math.hypot(x, y))
        pitch, yaw = min(max(pitch, rules.least_pitch_rad), rules.most_pitch_rad), math.atan2(y, x)
        seen = is_seen(window.space.seen, tuple(eye), rules.body_m)
        if seen and is_clean(window.sight, rules, tuple(eye), pitch, yaw):
            views.append(np.array([*eye, pitch, yaw, station[MARK]]))
    return views


@kernel
def _clearances(space: Space, places: Floats) -> Floats:
    room_m = np.empty(len(places))
    for i in range(len(places)):
        room_m[i] = clearance(space, row(places, i), _OPEN_M)
    return room_m
