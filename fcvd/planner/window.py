"""Gathers, for one cycle, the part of the map and of the ledger that a route can reach."""

import numpy as np

from fcvd.arrays import Floats, Ints
from fcvd.geometry.blocks import padded
from fcvd.geometry.camera import DIRECTIONS
from fcvd.mapping.occupancy import BAND_M, SURE_HITS, blocks_near, obstacle_samples
from fcvd.mapping.site import SiteMap
from fcvd.planner.course import Course
from fcvd.planner.ledger import Ledger
from fcvd.planner.owed import CREDIT_PER_RAD, Owed
from fcvd.planner.route import MARK
from fcvd.planner.rules import Rules
from fcvd.planner.sight import CLEAN_BELOW, Sight, occlusions, sight_of

COVERAGE_WORTH = 21.0  # a hundredth of the surface is worth this many hundredths of the time
_PROMISED_WORTH = 0.15  # of that, for surface that a later clean frame will show
_DOUBTFUL_WORTH = 0.5  # for surface that only a spoilt later frame will
_SOON_STRETCHES = 2
_EDGE_M = 0.2  # of tolerance, where ground or ceiling meets the target


class Surveyor:
    def __init__(self, ledger: Ledger, model_enu_m: Floats, nominal_s: float) -> None:
        self._ledger = ledger
        self._open_lengths = np.zeros((len(ledger.points), DIRECTIONS), np.uint8)
        self._behind: Ints = np.zeros((0, DIRECTIONS), np.uint8)
        self._of_map: object = None
        shares = ledger.areas_m2 / max(ledger.areas_m2.sum(), 1e-9)
        self._values = COVERAGE_WORTH * nominal_s * shares
        self._low = model_enu_m.min(axis=0, initial=np.inf)
        self._high = model_enu_m.max(axis=0, initial=-np.inf)

    def sight(self, site: SiteMap, rules: Rules, eyes: Floats, slots: Ints | None = None) -> Sight:
        """The obstacles that may come between the target and a camera near `eyes`; with `slots`,
        only those of these blocks."""
        grid = site.occupancy
        if grid.suspects is not self._of_map:  # a new map numbers its blocks anew
            self._of_map, self._behind = grid.suspects, self._behind[:0]
        if len(self._behind) < len(grid.hits):
            self._behind = padded(self._behind, grid.solid.blocks)
        lowest, highest = eyes[:, :3].min(axis=0), eyes[:, :3].max(axis=0)
        low, high = np.minimum(lowest - 2.0, self._low), np.maximum(highest + 2.0, self._high)
        edge_m = _EDGE_M + (grid.band_m - BAND_M) / 2
        # Ground under both the camera and the target hides nothing, nor does such a ceiling.
        low[2] = min(lowest[2] - 0.3, self._low[2] + edge_m)
        high[2] = max(highest[2] + 0.3, self._high[2] - edge_m)
        if slots is None:
            few = np.ascontiguousarray(eyes[:: len(eyes) // 16 + 1])
            slots = blocks_near(grid, few, 1.3 * rules.range_m + 1.0, tuple(low), tuple(high))
        samples, starts, slots = obstacle_samples(grid, slots, low[2], high[2])
        samples[:, 3] = np.minimum(samples[:, 3] / SURE_HITS, 1.0) ** 2
        corners = grid.solid.blocks.corners
        return sight_of(site.target, samples, starts, slots, corners, self._behind, edge_m)

    def owed(
        self, sight: Sight, rules: Rules, route: Floats, course: Course, reach_m: float
    ) -> Owed:
        """The uncovered surface that the nominal path shows along this route, or showed nearby
        for the last time. What it will show again later is worth less."""
        ledger = self._ledger
        places = course.place(route[0, MARK]), course.place(route[-1, MARK])
        first, end = np.searchsorted(ledger.stretch_places, places, side="right").tolist()
        due = ledger.last_stretch < first
        for shown in ledger.stretches[max(first - 2, 0) : end]:
            due[shown] = True
        ids = np.flatnonzero(due & ~ledger.covered)
        owed = self._rows(ids[_within(ledger.points[ids], route, reach_m)])

        later = end + np.flatnonzero(_within(ledger.stretch_frames[end:], route, 2 * reach_m))
        clean = (
            occlusions(sight, rules, ledger.stretch_frames[later], 1.0, CLEAN_BELOW) < CLEAN_BELOW
        )
        # What lies just past the horizon will be repaired in its turn, clean now or not.
        clean |= later < end + _SOON_STRETCHES
        worth = np.ones(len(due), np.float32)
        for stretches, share in ((later[~clean], _DOUBTFUL_WORTH), (later[clean], _PROMISED_WORTH)):
            for stretch in stretches:
                worth[ledger.stretches[stretch]] = share
        return owed._replace(values=owed.values * worth[owed.ids])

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
