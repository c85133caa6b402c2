"""Gathers, for one cycle, the part of the map and of the ledger that a route can reach."""

import numpy as np

from fcvd.arrays import Floats, Ints
from fcvd.mapping.occupancy import SURE_HITS, obstacle_samples
from fcvd.mapping.site import SiteMap
from fcvd.planner.course import Course
from fcvd.planner.ledger import Ledger
from fcvd.planner.owed import CREDIT_PER_RAD, DIRECTIONS, Owed, earned_along
from fcvd.planner.route import MARK
from fcvd.planner.rules import Rules
from fcvd.planner.sight import CLEAN_BELOW, EDGE_TOLERANCE_M, Sight, occlusions, sight_of

COVERAGE_WORTH = 8.0  # a hundredth of the surface is worth this many hundredths of the time
_PROMISED_WORTH = 0.2  # of that, for surface that a later clean frame will show
_SOON_M = 4.0


class Surveyor:
    def __init__(self, ledger: Ledger, model_enu_m: Floats, nominal_s: float) -> None:
        self._ledger = ledger
        self._open_lengths = np.zeros((len(ledger.points), DIRECTIONS), np.uint8)
        self._values = (
            COVERAGE_WORTH * nominal_s * ledger.areas_m2 / max(ledger.areas_m2.sum(), 1e-9)
        )
        self._low = model_enu_m.min(axis=0, initial=np.inf)
        self._high = model_enu_m.max(axis=0, initial=-np.inf)

    def sight(self, site: SiteMap, rules: Rules, eyes: Floats) -> Sight:
        """The obstacles that may come between the target and a camera near `eyes`."""
        lowest, highest = eyes[:, :3].min(axis=0), eyes[:, :3].max(axis=0)
        reach_m = rules.range_m + 1.0
        low = np.maximum(lowest - reach_m, np.minimum(lowest - 3.0, self._low))
        high = np.minimum(highest + reach_m, np.maximum(highest + 3.0, self._high))
        # Ground under both the camera and the target hides nothing, nor does such a ceiling.
        low[2] = max(low[2], min(lowest[2] - 0.3, self._low[2] + EDGE_TOLERANCE_M))
        high[2] = min(high[2], max(highest[2] + 0.3, self._high[2] - EDGE_TOLERANCE_M))
        samples, starts = obstacle_samples(site.occupancy, tuple(low), tuple(high))
        samples[:, 3] = np.minimum(samples[:, 3] / SURE_HITS, 1.0) ** 2
        return sight_of(site.target, samples, starts)

    def owed(
        self, sight: Sight, rules: Rules, route: Floats, course: Course, reach_m: float
    ) -> Owed:
        """The uncovered surface within reach of the route, valued by whether it may wait."""
        ledger = self._ledger
        ids = np.flatnonzero(~ledger.covered)
        owed = self._rows(ids[_within(ledger.points[ids], route, reach_m)])
        first = int(route[-1, MARK]) + 1
        later = course.knots[first:]
        if len(later) < 2 or len(owed.ids) == 0:
            return owed
        near = np.flatnonzero(_within(later, route, reach_m + rules.range_m))
        frames, travel = later[near], np.gradient(later[:, :3], axis=0)[near]
        frames[:, MARK] = 0.0  # the roll
        # What lies just past the horizon will be repaired in its turn, clean now or not.
        counted = (occlusions(sight, rules, frames, 1.0) < CLEAN_BELOW) | (
            near * rules.step_m < _SOON_M
        )
        promised = earned_along(owed, sight.target, rules, frames[counted], travel[counted])
        worth = 1.0 - (1.0 - _PROMISED_WORTH) * promised
        return owed._replace(values=(owed.values * worth).astype(np.float32))

    def nothing_owed(self) -> Owed:
        return self._rows(np.empty(0, np.int64))

    def all_near(self, pose: Floats, reach_m: float) -> Owed:
        """The intended surface near a pose, covered or not."""
        return self._rows(np.flatnonzero(_within(self._ledger.points, pose[None], reach_m)))

    def _rows(self, ids: Ints) -> Owed:
        ledger = self._ledger
        return Owed(
            ids,
            np.ascontiguousarray(ledger.points[ids].T, np.float32),
            ledger.normals[ids],
            self._values[ids].astype(np.float32),
            (CREDIT_PER_RAD * ledger.parallax_rad[ids]).astype(np.int32),
            self._open_lengths,
        )


def _within(points: Floats, route: Floats, reach_m: float) -> np.ndarray:
    eyes, points = route[:: max(len(route) // 8, 1), :3], points[:, :3]
    squares = (points**2).sum(axis=1)[:, None] - 2 * points @ eyes.T + (eyes**2).sum(axis=1)
    return squares.min(axis=1) < reach_m**2
