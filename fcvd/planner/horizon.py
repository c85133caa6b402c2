"""The receding horizon: the route from the vehicle to a station some way ahead."""

import math
from dataclasses import dataclass, replace

import numpy as np

from fcvd.arrays import Floats
from fcvd.geometry.camera import Vector, along, camera_axes, row
from fcvd.jit import kernel
from fcvd.planner.course import Course
from fcvd.planner.route import MARK, PITCH, YAW, joined
from fcvd.planner.rules import Rules
from fcvd.planner.timing import PACE, PLACE, Schedule

LOOKED_WITHIN_M = 2.5  # of a glance, nothing more is to be had from another
_INCHING = 0.3  # metres or radians; a vehicle that gets no further is still stuck
_UNEVEN_M = 0.15  # times the square of the nominal knots that one knot passes


@dataclass(frozen=True)
class Horizon:
    """The state of planning. Each plan carries its own, so a dropped plan leaves no trace."""

    course: Course
    route: Floats
    schedule: Schedule
    bent: bool = False  # the route has left the nominal one on this course
    last_visited: bool = False  # the vehicle has passed the course's last viewpoint
    rest_pose: Floats | None = None  # where it came to rest, until it is well away
    resting_s: float | None = None  # and when
    furthest: tuple[float, float] = (-math.inf, 0.0)  # the best mark yet, and when it was reached
    new: bool = False  # no plan has been made on it yet
    put_off: Floats | None = None  # the route to go on with; `route` is then a glance
    looked_from: Vector = (math.inf, 0.0, 0.0)  # where the latest glance was made
    glances: int = 0  # made there

    @staticmethod
    def starting(course: Course, past: Schedule) -> "Horizon":
        route = np.append(past.samples[-1, :5], 0.0)[None]
        bent = bool(np.linalg.norm(route[0, :3] - course.knots[0, :3]) > 0.1)
        return Horizon(course, route, past.without_knots(past.samples[-1, PLACE]), bent, new=True)

    @property
    def place(self) -> float:
        return float(self.schedule.samples[-1, PLACE])

    @property
    def at_rest(self) -> bool:
        return bool(self.schedule.samples[-1, PACE] == 0.0)

    @property
    def mark(self) -> float:
        return float(np.interp(self.place, np.arange(len(self.route)), self.route[:, MARK]))

    @property
    def frozen(self) -> int:
        """How many knots shape the span that the vehicle is on."""
        return 1 if self.at_rest else math.floor(self.place) + 3

    @property
    def reaches_end(self) -> bool:
        return bool(self.route[-1, MARK] >= len(self.course.knots) - 1)

    def cut_at(self, splice_s: float) -> "Horizon":
        """With the schedule up to the splice, and without the knots behind it."""
        cut = replace(self, schedule=self.schedule.until(splice_s))
        if cut.mark > self.furthest[0] + 1.0 or splice_s < self.furthest[1]:
            cut = replace(cut, furthest=(cut.mark, splice_s))
        pose = cut.schedule.samples[-1, :5]
        if self.rest_pose is None or np.abs(pose - self.rest_pose).max() > _INCHING:
            rest = (pose, splice_s) if cut.at_rest else (None, None)
            cut = replace(cut, rest_pose=rest[0], resting_s=rest[1])
        if not cut.at_rest:
            behind = max(math.floor(cut.place) - 1, 0)
            past = cut.schedule.without_knots(behind)
            return replace(cut, route=self.route[behind:], schedule=past)
        ahead = self.route[min(math.floor(cut.place + 1.3), len(self.route) - 1) :]
        while len(ahead) > 1 and np.abs(ahead[0, :5] - pose).max() < _INCHING / 3:
            ahead = ahead[1:]
        route = np.vstack([np.append(pose, cut.mark), ahead])
        if np.abs(ahead[:, :5] - pose).max() < 1e-3:
            route = np.append(pose, ahead[-1, MARK])[None]
        return replace(cut, route=route, schedule=cut.schedule.without_knots(cut.place))

    def remarked(self, rules: Rules) -> "Horizon":
        """With marks that fit the route as it now is. Changes slide knots along it."""
        nominal = self.course.knots[int(self.route[0, MARK]) : round(self.route[-1, MARK]) + 1]
        return replace(self, route=_remarked(self.route, nominal, 0.3 * rules.range_m))

    def reaching(self, knots_ahead: float) -> "Horizon":
        """With nominal knots added, up to the first station that is far enough ahead."""
        course, end = self.course, round(self.route[-1, MARK])
        wanted = min(self.mark + knots_ahead, course.stations[-1])
        if end >= wanted or self.frozen > len(self.route):
            return self
        more = course.knots[end + 1 : course.stations[np.searchsorted(course.stations, wanted)] + 1]
        offset = self.route[-1] - course.knots[end]
        offset[YAW] = math.remainder(offset[YAW], math.tau)
        fading = np.maximum(1.0 - np.arange(1, len(more) + 1) / min(len(more), 8), 0.0)
        return replace(self, route=joined(self.route, more + fading[:, None] * offset))


@kernel
def _remarked(route: Floats, nominal: Floats, gaze_m: float) -> Floats:
    matches, route = _aligned(_gazes(route, gaze_m), _gazes(nominal, gaze_m)), route.copy()
    for i in range(1, len(route)):
        mark = route[i, MARK] if i == len(route) - 1 else nominal[0, MARK] + matches[i]
        route[i, MARK] = max(mark, route[i - 1, MARK])
    return route


@kernel
def _gazes(knots: Floats, gaze_m: float) -> Floats:
    """Each knot's place, and a point that it looks at."""
    gazes = np.empty((len(knots), 6))
    for i in range(len(knots)):
        ahead = camera_axes(knots[i, PITCH], knots[i, YAW], 0.0)[0]
        for column, value in enumerate(row(knots, i) + along(row(knots, i), ahead, gaze_m)):
            gazes[i, column] = value
    return gazes


@kernel
def _aligned(rows: Floats, nominal: Floats) -> Floats:
    """For each row the nominal one that it matches, never going back, by dynamic time warping."""
    best, came = (
        np.full((len(rows), len(nominal)), np.inf),
        np.zeros((len(rows), len(nominal)), np.int64),
    )
    best[0, 0] = 0.0
    for i in range(1, len(rows)):
        for j in range(len(nominal)):
            for before in range(j + 1):
                cost = best[i - 1, before] + _UNEVEN_M * (j - before) ** 2
                if cost < best[i, j]:
                    best[i, j], came[i, j] = cost, before
            square = 0.0
            for column in range(6):
                square += (rows[i, column] - nominal[j, column]) ** 2
            best[i, j] += math.sqrt(square)
    matches, j = np.zeros(len(rows)), len(nominal) - 1
    for i in range(len(rows) - 1, 0, -1):
        matches[i], j = j, came[i, j]
    return matches
