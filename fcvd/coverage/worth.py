"""Which surface is due near a route, and what covering it is still worth."""

import math
from typing import NamedTuple

import numpy as np

from fcvd import tuning
from fcvd.arrays import Floats, Ints
from fcvd.config.limits import Limits
from fcvd.coverage.uncovered import Elements, within
from fcvd.geometry.camera import PITCH, YAW, fraction, row
from fcvd.jit import kernel
from fcvd.visibility.occlusion import Occluders, is_unoccluded

_SOON_STRETCHES = 2


class Delay:
    """Bounds the time spent on gaps: surface is worth less the longer the scan has been held up."""

    def __init__(self, nominal_s: float) -> None:
        self._most_s = tuning.DELAY_S + tuning.DELAY_SHARE * nominal_s
        self._delay_s = self._clock_s = self._nominal_s = 0.0

    @property
    def worth(self) -> float:
        """From 1, by way of a little that still buys what a mere turn shows, down to 0, where only
        time and clean frames count, so every scan ends."""
        spent = self._delay_s / self._most_s
        little = tuning.DELAYED_WORTH * min(2.0 * (tuning.WORTHLESS_DELAYS - spent), 1.0)
        return max(1.0 - spent**2, little)

    def add(self, clock_s: float, nominal_s: float, scanning: bool) -> None:
        """`nominal_s` is when the nominal scan would have been where this one now is."""
        flown_s = min(max(clock_s - self._clock_s, 0.0), 1.0)  # the clock restarts after a hold
        delay_s = self._delay_s + flown_s - tuning.FREE_PACE * (nominal_s - self._nominal_s)
        self._clock_s, self._nominal_s = clock_s, nominal_s
        if scanning:
            self._delay_s = min(max(delay_s, 0.0), tuning.WORTHLESS_DELAYS * self._most_s)


class Stretches(NamedTuple):
    """The nominal path in pieces, and the elements that each shows."""

    places: Floats  # where each starts
    frames: Floats  # the middle one of each
    shown: Ints  # one stretch after another
    shown_from: Ints
    last: Ints  # for each element, the last stretch that shows it
    marks: Ints  # for each element; scratch, all 0 between calls

    @staticmethod
    def of(places: Floats, frames: Floats, shown: list[Ints], elements: int) -> "Stretches":
        last, marks = np.zeros(elements, np.int64), np.zeros(elements, np.int32)
        for stretch, ids in enumerate(shown):
            last[ids] = stretch
        starts = np.cumsum([0, *map(len, shown)])
        return Stretches(places, frames, np.concatenate(shown), starts, last, marks)


def due_near(
    elements: Elements,
    stretches: Stretches,
    occluders: Occluders,
    limits: Limits,
    eyes: Floats,
    places: tuple[float, float],
    reach_m: float,
) -> tuple[Ints, Floats]:
    """The uncovered elements that the nominal path shows between two places, or showed nearby for
    the last time; and the share of its worth that each keeps, for being shown again later."""
    first, end = stretches.places.searchsorted(places, side="right").tolist()
    soon = stretches.shown[stretches.shown_from[max(first - 2, 0)] : stretches.shown_from[end]]
    due = _due(stretches.last, elements.parallax_rad, first, soon, stretches.marks)
    ids = within(elements.points, due, eyes, reach_m)
    later = within(stretches.frames, np.arange(end, len(stretches.frames)), eyes, 2 * reach_m)
    worth = _worth(occluders, limits, stretches, ids, later, end + _SOON_STRETCHES)
    return _thinned(ids, worth, elements.values, tuning.MOST_ELEMENTS)


@kernel
def _thinned(ids: Ints, worth: Floats, values: Floats, most: int) -> tuple[Ints, Floats]:
    """At most this many elements that stand for all, by priority sampling. An element's lot is
    fixed, so much the same ones stand in each cycle."""
    if len(ids) <= most:
        return ids, worth
    priorities = np.empty(len(ids))
    for k in range(len(ids)):
        priorities[k] = worth[k] * values[ids[k]] / (fraction(ids[k] * 0.6180339887) + 1e-9)
    bar = np.partition(priorities, len(ids) - most - 1)[len(ids) - most - 1]
    kept = np.flatnonzero(priorities > bar)
    return ids[kept], np.maximum(worth[kept], bar / values[ids[kept]])


@kernel
def _due(last_stretch: Ints, parallax_rad: Floats, first: int, soon: Ints, marks: Ints) -> Ints:
    """The uncovered elements that are among `soon`, or that no stretch from `first` on shows."""
    for i in soon:
        marks[i] = 1
    ids, count = np.empty(len(marks) + 1, np.int64), 0
    for i in range(len(marks)):
        ids[count] = i
        due = (last_stretch[i] < first) | (marks[i] != 0)
        count += due & (parallax_rad[i] < tuning.MIN_PARALLAX_RAD)
    for i in soon:
        marks[i] = 0
    return ids[:count]


@kernel
def _worth(
    occluders: Occluders, limits: Limits, stretches: Stretches, ids: Ints, later: Ints, soon: int
) -> Floats:
    _, frames, shown, shown_from, _, marks = stretches
    worth = np.ones(len(ids) + 1)
    worth[0] = 0.0  # stands for every element that is not due
    for k in range(len(ids)):
        marks[ids[k]] = k + 1
    for stretch in later:
        # What lies just past the horizon will be repaired in its turn, clean now or not.
        share = tuning.PROMISED_SHARE if stretch < soon else math.nan
        for i in shown[shown_from[stretch] : shown_from[stretch + 1]]:
            if worth[marks[i]] > tuning.PROMISED_SHARE:
                if math.isnan(share):
                    pitch, yaw = frames[stretch, PITCH], frames[stretch, YAW]
                    clean = is_unoccluded(occluders, limits, row(frames, stretch), pitch, yaw)
                    share = tuning.PROMISED_SHARE if clean else tuning.DOUBTFUL_SHARE
                worth[marks[i]] = min(worth[marks[i]], share)
    for i in ids:
        marks[i] = 0
    return worth[1:]
