"""Gathers, for one cycle, the part of the map and of the ledger that a route can reach."""

import math

import numpy as np

from fcvd.arrays import Floats, Ints
from fcvd.geometry.blocks import padded
from fcvd.geometry.camera import DIRECTIONS, Vector, dot, minus, row
from fcvd.jit import kernel, leaf
from fcvd.mapping.occupancy import BAND_M
from fcvd.mapping.samples import blocks_near, obstacles_between
from fcvd.mapping.site import SiteMap
from fcvd.planner.course import Course
from fcvd.planner.ledger import Ledger
from fcvd.planner.memo import empty_memo
from fcvd.planner.owed import CREDIT_PER_RAD, Owed
from fcvd.planner.route import MARK
from fcvd.planner.rules import MIN_PARALLAX_RAD, Rules
from fcvd.planner.sight import Sight, is_unoccluded, sight_of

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
        points = np.ascontiguousarray(model_enu_m, np.float64)
        x, y, z = (_bounds(points, axis) for axis in range(3))
        self._low, self._high = (x[0], y[0], z[0]), (x[1], y[1], z[1])
        self._shown = np.concatenate([np.empty(0, np.int32), *ledger.stretches])
        self._shown_from = np.cumsum([0, *map(len, ledger.stretches)])
        # For each element, from 0 to 1: it falls with each vain attempt to bring it into view.
        self.prospects = np.ones(len(ledger.points))
        self._marks = np.zeros(len(ledger.points), np.int32)  # scratch, all 0 between calls

    def sight(self, site: SiteMap, rules: Rules, eyes: Floats, slots: Ints | None = None) -> Sight:
        """The obstacles that may come between the target and a camera near `eyes`; with `slots`,
        only those of these blocks."""
        grid = site.occupancy
        if grid.suspects is not self._of_map:  # a new map numbers its blocks anew
            self._of_map, self._behind = grid.suspects, self._behind[:0]
        if len(self._behind) < len(grid.hits):
            self._behind = padded(self._behind, grid.solid.blocks)
        edge_m, reach_m = _EDGE_M + (grid.band_m - BAND_M) / 2, 1.3 * rules.range_m + 1.0
        low, high = _box(eyes, self._low, self._high, edge_m, reach_m)
        obstacles = obstacles_between(grid, low[2], high[2])
        if slots is None:
            slots = blocks_near(obstacles, eyes[:: len(eyes) // 12 + 1].copy(), reach_m, low, high)
        return sight_of(site.target, obstacles, slots, self._behind, edge_m)

    def owed(
        self, sight: Sight, rules: Rules, route: Floats, course: Course, reach_m: float, left: float
    ) -> Owed:
        """The uncovered surface that the nominal path shows along this route, or showed nearby
        for the last time, at the share `left` of its worth. What it will show again later is worth
        less."""
        ledger = self._ledger
        places = course.place(route[0, MARK]), course.place(route[-1, MARK])
        first, end = ledger.stretch_places.searchsorted(places, side="right").tolist()
        eyes = route[:: max(len(route) // 8, 1)].copy()
        soon = self._shown[self._shown_from[max(first - 2, 0)] : self._shown_from[end]]
        due = _due(ledger.last_stretch, ledger.parallax_rad, first, soon, self._marks)
        ids = _within(ledger.points, due, eyes, reach_m)

        later = np.arange(end, len(ledger.stretch_frames))
        later = _within(ledger.stretch_frames, later, eyes, 2 * reach_m)
        stretches = ledger.stretch_frames, self._shown, self._shown_from
        worth = _worth(sight, rules, ids, later, end + _SOON_STRETCHES, *stretches, self._marks)
        return self._rows(ids, left * worth)

    def nothing_owed(self) -> Owed:
        return self._rows(np.empty(0, np.int64))

    def all_near(self, pose: Floats, reach_m: float) -> Owed:
        """The intended surface near a pose, covered or not."""
        points = self._ledger.points
        return self._rows(_within(points, np.arange(len(points)), pose[None], reach_m))

    def _rows(self, ids: Ints, worth: Floats | float = 1.0) -> Owed:
        ledger = self._ledger
        return Owed(
            ids,
            _columns(ledger.points, ids),
            _columns(ledger.normals, ids),
            (worth * self._values[ids]).astype(np.float32),
            (CREDIT_PER_RAD * ledger.parallax_rad[ids]).astype(np.int32),
            self._open_lengths,
            empty_memo(512, len(ids), np.uint8),
        )


@leaf
def _bounds(rows: Floats, axis: int) -> tuple[float, float]:
    least, most = math.inf, -math.inf
    for i in range(len(rows)):
        least, most = min(least, rows[i, axis]), max(most, rows[i, axis])
    return least, most


@leaf
def _box(
    eyes: Floats, low: Vector, high: Vector, edge_m: float, reach_m: float
) -> tuple[Vector, Vector]:
    """Round the eyes and the part of the target's box that is within their reach."""
    (x, to_x), (y, to_y), (z, to_z) = _bounds(eyes, 0), _bounds(eyes, 1), _bounds(eyes, 2)
    # Ground under both the camera and the target hides nothing, nor does such a ceiling.
    return (
        max(min(x - 2.0, low[0]), x - reach_m),
        max(min(y - 2.0, low[1]), y - reach_m),
        max(min(z - 0.3, low[2] + edge_m), z - reach_m),
    ), (
        min(max(to_x + 2.0, high[0]), to_x + reach_m),
        min(max(to_y + 2.0, high[1]), to_y + reach_m),
        min(max(to_z + 0.3, high[2] - edge_m), to_z + reach_m),
    )


@kernel
def _due(last_stretch: Ints, parallax_rad: Floats, first: int, soon: Ints, marks: Ints) -> Ints:
    """The uncovered elements that are among `soon`, or that no stretch from `first` on shows."""
    for i in soon:
        marks[i] = 1
    ids, count = np.empty(len(marks) + 1, np.int64), 0
    for i in range(len(marks)):
        ids[count] = i
        due = (last_stretch[i] < first) | (marks[i] != 0)
        count += due & (parallax_rad[i] < MIN_PARALLAX_RAD)
    for i in soon:
        marks[i] = 0
    return ids[:count]


@kernel
def _within(points: Floats, ids: Ints, eyes: Floats, reach_m: float) -> Ints:
    near, count = np.empty_like(ids), 0
    for i in ids:
        for eye in range(len(eyes)):
            line = minus(row(points, i), row(eyes, eye))
            if dot(line, line) < reach_m * reach_m:
                near[count], count = i, count + 1
                break
    return near[:count]


@kernel
def _worth(
    sight: Sight,
    rules: Rules,
    ids: Ints,
    later: Ints,
    soon: int,
    frames: Floats,
    shown: Ints,
    shown_from: Ints,
    marks: Ints,
) -> Floats:
    """The share of its worth that each element keeps, given the later stretches that show it."""
    worth = np.ones(len(ids) + 1)
    worth[0] = 0.0  # stands for every element that is not owed
    for k in range(len(ids)):
        marks[ids[k]] = k + 1
    for stretch in later:
        # What lies just past the horizon will be repaired in its turn, clean now or not.
        share = _PROMISED_WORTH if stretch < soon else math.nan
        for i in shown[shown_from[stretch] : shown_from[stretch + 1]]:
            if worth[marks[i]] > _PROMISED_WORTH:
                if math.isnan(share):
                    eye, pitch, yaw = row(frames, stretch), frames[stretch, 3], frames[stretch, 4]
                    clean = is_unoccluded(sight, rules, eye, pitch, yaw)
                    share = _PROMISED_WORTH if clean else _DOUBTFUL_WORTH
                worth[marks[i]] = min(worth[marks[i]], share)
    for i in ids:
        marks[i] = 0
    return worth[1:]


@kernel
def _columns(rows: Floats, ids: Ints) -> Floats:
    columns = np.empty((3, len(ids)), np.float32)
    for k, i in enumerate(ids):
        columns[0, k], columns[1, k], columns[2, k] = row(rows, i)
    return columns
