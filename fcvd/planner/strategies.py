"""How each planner improves the route in one cycle."""

from typing import Protocol

import numpy as np

from fcvd.arrays import Floats
from fcvd.planner.completion import completed
from fcvd.planner.costs import OCCLUDED, UNSEEN, Survey, Window
from fcvd.planner.course import Course
from fcvd.planner.cycle import Cycle
from fcvd.planner.repair import (
    DANGER,
    clean_views,
    in_danger,
    is_qualified,
    made_safe,
    rebuilt,
    repaired,
    safe_views,
    slid_views,
)
from fcvd.planner.route import MARK
from fcvd.planner.search import Demand
from fcvd.planner.viewpoints import which_qualified

_CLEARLY_BETTER_S = 0.1
_HOLD_PER_M = 3.0  # in metres of flight: more than cutting any corner saves
_QUIET_M = 2.0
_SOON_M, _URGENT_M = 6.0, 3.0  # trouble this near gets more tries, and more work


class Strategy(Protocol):
    watching: bool  # frames between viewpoints must be clean too
    counts_coverage: bool

    def anchors(self, window: Window, course: Course, marks: np.ndarray) -> list[Floats]:
        """Rows of `Window.anchors` for the stations at these marks."""

    def wants_change(self, faults: np.ndarray) -> bool:
        """Whether a route that is still the nominal one, with these faults, must be left."""

    def improved(self, cycle: Cycle, current: Survey) -> Survey: ...


def anchor(window: Window, pose: Floats, hold: float = 1.0) -> Floats:
    return np.array([*pose[:5], 0.05, 1.5, hold * _HOLD_PER_M / window.rules.speed_mps])


def better(cycle: Cycle, current: Survey, other: Survey | None) -> Survey:
    """The safe route if only one is; else the present one, unless the other is clearly cheaper."""
    if other is None:
        return current
    ours = in_danger(cycle, current), current.total_s - _CLEARLY_BETTER_S
    return other if (in_danger(cycle, other), other.total_s) < ours else current


def _spoilt_within(cycle: Cycle, current: Survey, ahead_m: float) -> bool:
    end = cycle.frozen + round(ahead_m / cycle.window.rules.step_m)
    return bool((current.tally.faults[cycle.frozen : end] & (DANGER | OCCLUDED)).any())


class CollisionOnly:
    """Moves unsafe viewpoints to the nearest safe place and joins them with plain A*."""

    watching = False
    counts_coverage = False

    def wants_change(self, faults: np.ndarray) -> bool:
        return bool((faults & (DANGER | UNSEEN)).any())

    def anchors(self, window: Window, course: Course, marks: np.ndarray) -> list[Floats]:
        moved = (made_safe(window, station) for station in course.knots[marks])
        return [anchor(window, pose) for pose in moved if pose is not None]

    def improved(self, cycle: Cycle, current: Survey) -> Survey:
        for _ in range(3):
            current = better(
                cycle, current, repaired(cycle, current, safe_views, (Demand.SAFE_ONLY,))
            )
        return cycle.polished(current, 0, len(current.route))


class Transit(CollisionOnly):
    """To and from the scan, where only the end matters."""

    def anchors(self, window: Window, course: Course, marks: np.ndarray) -> list[Floats]:
        return [row * (1, 1, 1, 1, 1, 1, 1, 0.3) for row in super().anchors(window, course, marks)]


class Approach(Transit):
    """Ends where the scan can start clean."""

    def anchors(self, window: Window, course: Course, marks: np.ndarray) -> list[Floats]:
        return super().anchors(window, course, marks[marks < course.stations[-1]])

    def wants_change(self, faults: np.ndarray) -> bool:
        return True

    def improved(self, cycle: Cycle, current: Survey) -> Survey:
        route, first = current.route, cycle.frozen - 1
        arriving = route[-1, MARK] == cycle.course.stations[-1] and cycle.frozen < len(route) + (
            first == 0
        )
        if arriving and not is_qualified(cycle.window, route[-1]):
            last = len(route) - 1
            other = rebuilt(cycle, route, first, last, clean_views, (Demand.SAFE_ONLY,))
            if (
                other
                and is_qualified(cycle.window, other.route[-1])
                and not in_danger(cycle, other)
            ):
                return other
        faulty = super().wants_change(current.tally.faults[first:])
        return super().improved(cycle, current) if faulty else current


class FcVision:
    """The paper's stages propose, and the route's cost decides."""

    watching = True
    counts_coverage = True

    def wants_change(self, faults: np.ndarray) -> bool:
        return bool((faults & (DANGER | OCCLUDED)).any())

    def anchors(self, window: Window, course: Course, marks: np.ndarray) -> list[Floats]:
        """A qualified viewpoint is held firmly, unless the nominal path beside it is spoilt."""
        around = round(_QUIET_M / window.rules.step_m)
        if len(marks) == 0:
            return []
        first = max(marks[0] - around, 0)
        good = which_qualified(window, course.knots[first : marks[-1] + around + 1]).tolist()
        rows = []
        for at in (marks - first).tolist():
            if good[at]:
                quiet = all(good[max(at - around, 0) : at + around + 1 : 2])
                rows.append(anchor(window, course.knots[first + at], 1.0 if quiet else 0.1))
        return rows

    def improved(self, cycle: Cycle, current: Survey) -> Survey:
        # A rebuilt stretch must beat the present route as polished, not as it came.
        current = cycle.polished(current, 0, len(current.route))
        choosers = [clean_views, slid_views][:: 1 if cycle.random.random() < 0.5 else -1]
        for choose in choosers + choosers[:1]:
            current = better(cycle, current, repaired(cycle, current, choose, tuple(Demand)))
            allowed = cycle.allowance.lasts(urgent=_spoilt_within(cycle, current, _URGENT_M))
            if cycle.expired() or not (allowed and _spoilt_within(cycle, current, _SOON_M)):
                break
        if in_danger(cycle, current):  # give up the clean view, never the clearance
            return better(cycle, current, repaired(cycle, current, safe_views, (Demand.SAFE_ONLY,)))
        if not cycle.allowance.lasts(urgent=cycle.open_end):
            return current
        return better(cycle, current, completed(cycle, current))
