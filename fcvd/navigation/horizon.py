"""The receding horizon: the route from the vehicle to a viewpoint some way ahead."""

import math
from dataclasses import dataclass, field, replace

import numpy as np

from fcvd import tuning
from fcvd.arrays import Floats, Ints
from fcvd.config.limits import Limits
from fcvd.geometry.camera import PITCH, YAW, along, camera_axes, row
from fcvd.jit import kernel
from fcvd.navigation.course import Course
from fcvd.navigation.recovery import Recovery
from fcvd.planner.knots import PROGRESS, joined
from fcvd.planner.trajectory.spline import STEP_S
from fcvd.planner.trajectory.timing import PACE, PLACE, Schedule

_UNEVEN_M = 0.15  # times the square of the nominal knots that one knot passes


@dataclass(frozen=True)
class Horizon:
    """The state of planning. Each plan carries its own, so a dropped plan leaves no trace."""

    course: Course
    knots: Floats
    schedule: Schedule
    bent: bool = False  # the route has left the nominal one on this course
    last_visited: bool = False  # the vehicle has passed the course's last viewpoint
    pinned: int = 0  # the first knots, up to the end of a look
    barred: bool = False  # the last plan had to stay at rest
    recovery: Recovery = field(default_factory=Recovery)

    @staticmethod
    def starting(course: Course, past: Schedule) -> "Horizon":
        knots = np.append(past.samples[-1, :5], 0.0)[None]
        bent = bool(np.linalg.norm(knots[0, :3] - course.knots[0, :3]) > 0.1)
        return Horizon(course, knots, past.without_knots(past.samples[-1, PLACE]), bent)

    @property
    def place(self) -> float:
        return float(self.schedule.samples[-1, PLACE])

    @property
    def at_rest(self) -> bool:
        return bool(self.schedule.samples[-1, PACE] == 0.0)

    @property
    def progress(self) -> float:
        return float(np.interp(self.place, np.arange(len(self.knots)), self.knots[:, PROGRESS]))

    @property
    def frozen(self) -> int:
        """How many knots shape the span that the vehicle is on."""
        return 1 if self.at_rest else math.floor(self.place) + 3

    @property
    def fixed(self) -> int:
        """How many knots the planner must leave as they are."""
        return max(self.frozen, self.pinned)

    @property
    def speed_mps(self) -> float:
        before, now = self.schedule.samples[-2:, :3]
        return 0.0 if self.at_rest else math.dist(before, now) / STEP_S

    @property
    def reaches_end(self) -> bool:
        return bool(self.knots[-1, PROGRESS] >= len(self.course.knots) - 1)

    @property
    def nominal(self) -> Floats:
        """The course's knots beside the route."""
        first, last = int(self.knots[0, PROGRESS]), round(self.knots[-1, PROGRESS])
        return self.course.knots[max(first - 4, 0) : last + 5]

    @property
    def viewpoints(self) -> Ints:
        """Those of the course that the route has yet to pass."""
        rows, passed = self.course.viewpoints, self.knots[: self.fixed][-1, PROGRESS]
        return rows[(rows > passed) & (rows <= self.knots[-1, PROGRESS])]

    def visits_last(self, within_m: float) -> bool:
        """Whether the vehicle has passed the course's last viewpoint, or is bound to."""
        apart = self.knots[: max(self.frozen - 1, 1), :3] - self.course.knots[-1, :3]
        return self.last_visited or np.linalg.norm(apart, axis=1).min() < within_m + 0.1

    def cut_at(self, splice_s: float) -> "Horizon":
        """With the schedule up to the splice, and without the knots behind it."""
        cut = replace(self, schedule=self.schedule.until(splice_s))
        pose = cut.schedule.samples[-1, :5]
        cut = replace(cut, recovery=self.recovery.at(splice_s, pose, cut.at_rest, cut.progress))
        if not cut.at_rest:
            behind = max(math.floor(cut.place) - 1, 0)
            past = cut.schedule.without_knots(behind)
            return replace(
                cut, knots=self.knots[behind:], schedule=past, pinned=max(self.pinned - behind, 0)
            )
        ahead = self.knots[min(math.floor(cut.place + 1.3), len(self.knots) - 1) :]
        while len(ahead) > 1 and np.abs(ahead[0, :5] - pose).max() < tuning.INCHING / 3:
            ahead = ahead[1:]
        knots = np.vstack([np.append(pose, cut.progress), ahead])
        if np.abs(ahead[:, :5] - pose).max() < 1e-3:
            knots = np.append(pose, ahead[-1, PROGRESS])[None]
        pinned = max(self.pinned + len(knots) - len(self.knots), 0) if self.pinned else 0
        past = cut.schedule.without_knots(cut.place)
        return replace(cut, knots=knots, schedule=past, pinned=pinned)

    def along(self, knots: Floats, limits: Limits) -> "Horizon":
        """On a changed route. Changes slide knots along it, so their progress is found anew."""
        look, rest = np.split(knots, [max(self.pinned - 1, 0)])
        nominal = self.course.knots[int(rest[0, PROGRESS]) : round(rest[-1, PROGRESS]) + 1]
        rest = _with_progress(rest, nominal, 0.3 * limits.range_m)
        return replace(self, knots=np.concatenate([look, rest]), bent=True)

    def ended(self) -> "Horizon":
        """Where the vehicle is at rest."""
        knots = np.append(self.knots[0, :PROGRESS], self.knots[-1, PROGRESS])[None]
        return replace(self, knots=knots, pinned=0)

    def reaching(self, knots_ahead: float) -> "Horizon":
        """With nominal knots added, up to the first viewpoint that is far enough ahead."""
        course, end = self.course, round(self.knots[-1, PROGRESS])
        wanted = min(self.progress + knots_ahead, course.viewpoints[-1])
        if end >= wanted or self.frozen > len(self.knots):
            return self
        more = course.knots[
            end + 1 : course.viewpoints[np.searchsorted(course.viewpoints, wanted)] + 1
        ]
        offset = self.knots[-1] - course.knots[end]
        offset[YAW] = math.remainder(offset[YAW], math.tau)
        fading = np.maximum(1.0 - np.arange(1, len(more) + 1) / min(len(more), 8), 0.0)
        return replace(self, knots=joined(self.knots, more + fading[:, None] * offset))


@kernel
def _with_progress(knots: Floats, nominal: Floats, gaze_m: float) -> Floats:
    matches, knots = _aligned(_gazes(knots, gaze_m), _gazes(nominal, gaze_m)), knots.copy()
    for i in range(1, len(knots)):
        progress = knots[i, PROGRESS] if i == len(knots) - 1 else nominal[0, PROGRESS] + matches[i]
        knots[i, PROGRESS] = max(progress, knots[i - 1, PROGRESS])
    return knots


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
