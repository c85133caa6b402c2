"""Finds how far the model stands from where the lidar sees the structure.

GNSS error moves a site without turning it, so only a shift is sought. A search starts whenever
the lidar has seen markedly more, and takes one short step with each sweep.
"""

from collections.abc import Iterator

import numpy as np

from fcvd.arrays import Floats
from fcvd.target.matching import SEARCH_M, Evidence, Matcher
from fcvd.target.patches import Flats, Patches
from fcvd.target.surface import Surface
from fcvd.target.tracker import Revision

_BEHIND_M = 8.0  # returns from this far past the model show where it is not
_FIRST_SWEEPS = 5
_GROWTH = 1.2
_LONGEST_WAIT_SWEEPS = 100
_VOTERS, _FITTED, _WITNESSES = 200, 1200, 3000  # patches
_PROPOSALS = 5
_SAME_M = 0.05
_ENOUGH_PATCHES = 100
_FIRST_MOVE_M, _LATER_MOVE_M = 0.2, 0.12  # a smaller error is left alone: the map allows for it
_BETTER_PATCHES, _BETTER_SHARE = 10, 0.02
_SURE_SEARCHES, _POOR_SEARCHES = 3, 3


class Registration:
    def __init__(self, surface: Surface) -> None:
        self._surface, self._matcher = surface, Matcher(surface)
        self.shift_m: Floats = np.zeros(3)
        self.forget()

    def forget(self) -> None:
        self._patches = Patches(self._matcher.box_m + np.array([[-_BEHIND_M], [_BEHIND_M]]))
        self._steps: Iterator[Revision | None] = iter(())
        self._searched_cells, self._searched_sweep = 0, 0
        self._idle = self._sure = self._poor = 0  # searches in a row that ended so

    @property
    def settled(self) -> bool:
        """Every direction is fixed and search after search has agreed, so the work is over."""
        return self._sure >= _SURE_SEARCHES

    def add(self, points_enu_m: Floats, eye_enu_m: Floats) -> Revision | None:
        if self.settled:
            return None
        patches = self._patches
        patches.add(points_enu_m, eye_enu_m)
        for revision in self._steps:
            return revision
        waited = patches.sweeps - self._searched_sweep
        growth = _GROWTH if waited < _LONGEST_WAIT_SWEEPS * (1 + self._idle) else 1.02
        pause = min(_FIRST_SWEEPS * 2**self._idle, _LONGEST_WAIT_SWEEPS)
        if waited >= pause and len(patches) > growth * self._searched_cells:
            self._searched_cells, self._searched_sweep = len(patches), patches.sweeps
            self._steps = self._search(_some(patches.flats(), 4 * _WITNESSES))
        return None

    def _search(self, flats: Flats) -> Iterator[Revision | None]:
        matcher, present_m = self._matcher, self.shift_m
        witnesses = _some(flats, _WITNESSES)
        near = _some(matcher.near(witnesses), _FITTED)
        present = matcher.evidence(witnesses, present_m)
        yield None
        trials: list[tuple[Floats, int, Evidence]] = []
        for start_m in (present_m, *matcher.proposals(_some(near, _VOTERS), present_m, _PROPOSALS)):
            yield None
            shift_m, fixed = matcher.refined(near, start_m, present_m)
            is_new = all(np.linalg.norm(shift_m - other) > _SAME_M for other, *_ in trials)
            if is_new and np.linalg.norm(shift_m) <= SEARCH_M:
                trials.append((shift_m, fixed, matcher.evidence(witnesses, shift_m)))
        trials.append((present_m, 0, present))
        best = max((evidence for *_, evidence in trials), key=lambda evidence: evidence.score)
        margin = max(_BETTER_PATCHES, _BETTER_SHARE * best.agreeing)
        # Of shifts that the lidar cannot tell apart, as along a row of pillars, take the least.
        alike = [trial for trial in trials if trial[2].score >= best.score - margin]
        shift_m, _, evidence = min(alike, key=lambda trial: np.linalg.norm(trial[0] - present_m))
        if sum(evidence) < _ENOUGH_PATCHES and sum(present) < _ENOUGH_PATCHES:
            return
        self._idle += 1
        if not _fits(evidence):
            self._sure, self._poor = 0, self._poor + 1
            if self._poor == _POOR_SEARCHES:
                yield Revision(None, present_m, "poor_fit", "Model fits the lidar poorly; check it")
            return
        self._poor = 0
        least_m = _LATER_MOVE_M if present_m.any() else _FIRST_MOVE_M
        if np.linalg.norm(shift_m - present_m) < least_m:
            self._sure = self._sure + 1 if trials[0][1] == 3 else 0
        elif evidence.agreeing >= max(_ENOUGH_PATCHES, present.agreeing):
            self._idle, self._sure, self.shift_m = 0, 0, shift_m
            moved = Surface(self._surface.points_enu_m + shift_m, self._surface.normals)
            text = "Model moved {:.1f} E {:.1f} N {:.1f} up (m)".format(*shift_m.round(1) + 0.0)
            yield Revision(moved, shift_m, "registered", text)


def _fits(evidence: Evidence) -> bool:
    """Obstacles may hide much of the model, but little may be seen through it."""
    return evidence.agreeing >= max(6 * evidence.through, evidence.short / 4)


def _some(flats: Flats, most: int) -> Flats:
    count = len(flats.centres_m)
    return flats.rows(np.linspace(0, count - 1, min(most, count)).astype(int))
