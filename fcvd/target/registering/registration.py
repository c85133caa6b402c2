"""Keeps the model where the lidar sees the structure, from arming to landing.

A search finds it, whenever the lidar has seen markedly more. From then on each view is fitted to
it, which follows a drifting estimate and shows whether the model is turned.
"""

import math

from fcvd.arrays import Floats
from fcvd.target.move import Move
from fcvd.target.patches import Flats
from fcvd.target.registering.belief import Belief
from fcvd.target.registering.matching import Matcher
from fcvd.target.registering.search import ENOUGH_PATCHES, FoundMove, search
from fcvd.target.registering.views import LidarLook

LEAST_MOVE_M = 0.2  # a smaller error is left alone: the map allows for it
_KEPT_PATCHES = 12_000
_GROWTH = 1.2
_LONGEST_PAUSE_VIEWS = 20
_FOLLOWED_PATCHES = 40
_LOST_VIEWS = 5
_SURE_SEARCHES, _POOR_SEARCHES = 3, 3


class Registration:
    def __init__(self, matcher: Matcher, model: Move) -> None:
        self.belief = Belief(model)
        self.found = False
        self.jumps = 0
        self.sighted_m: Floats | None = None  # amid what the last view showed of the model
        self._matcher = matcher
        self._seen: Flats | None = None  # in the model's frame, so that drift does not smear them
        self._fresh = self._waited = self._lost = 0
        self._idle = self._sure = self._poor = 0  # searches in a row that ended so

    @property
    def fits_poorly(self) -> bool:
        return self._poor >= _POOR_SEARCHES

    def add(self, view: LidarLook) -> None:
        self.belief.travel(view.eye_m)
        self.sighted_m = None
        if self.found:
            self._follow(view)
        if self._sure < _SURE_SEARCHES:
            flats, eye_m = self._in_model_frame(view)
            if self._remember(flats):
                self._search(eye_m)

    def _in_model_frame(self, view: LidarLook) -> tuple[Flats, Floats]:
        back = self.belief.as_seen(view).back
        return view.flats.moved(back), back(view.eye_m)

    def _follow(self, view: LidarLook) -> None:
        flats, eye_m = self._in_model_frame(view)
        fit = self._matcher.followed(flats, eye_m)
        self._lost = (self._lost + 1) * (fit.upright < _FOLLOWED_PATCHES)
        if fit.paired >= _FOLLOWED_PATCHES:
            self.belief.update(fit)
            self.sighted_m = fit.middle_m
        if self._lost and self._lost % _LOST_VIEWS == 0:
            self._find_again(view)

    def _find_again(self, view: LidarLook) -> None:
        """The estimate may have drifted while the model was out of sight."""
        flats, eye_m = self._in_model_frame(view)
        evidence = self._matcher.evidence(flats)
        if evidence.fits or sum(evidence) < ENOUGH_PATCHES:
            return
        finding = search(self._matcher, flats, eye_m, self.belief.seen_turn_rad)
        if finding and _is_a_jump(finding):
            self.belief.jump(finding.fit)
            self.jumps, self._sure = self.jumps + 1, 0

    def _remember(self, flats: Flats) -> bool:
        """True if a search is due."""
        before = len(self._seen.normals) if self._seen else 0
        seen = self._seen.updated(flats) if self._seen else flats
        self._seen = seen.some(_KEPT_PATCHES)
        self._fresh, self._waited = self._fresh + len(seen.normals) - before, self._waited + 1
        pause = min(2**self._idle // 2, _LONGEST_PAUSE_VIEWS)
        growth = _GROWTH if self._waited < _LONGEST_PAUSE_VIEWS else 1.02
        return self._waited >= pause and self._fresh * growth > (growth - 1) * len(seen.normals)

    def _search(self, eye_m: Floats) -> None:
        assert self._seen
        self._fresh = self._waited = 0
        finding = search(self._matcher, self._seen, eye_m, self.belief.seen_turn_rad)
        if finding is None:
            return
        self._idle += 1
        self._poor = 0 if finding.evidence.fits else self._poor + 1
        is_first = finding.evidence.fits and not self.found  # later turns are followed
        self.found |= is_first
        if _is_a_jump(finding) or (is_first and finding.fit.size_m >= LEAST_MOVE_M):
            self.belief.jump(finding.fit)
            self._seen = self._seen.moved(finding.fit.about(eye_m).back)
            self.jumps, self._idle, self._sure = self.jumps + 1, 0, 0
        elif finding.evidence.fits and self._matcher.followed(self._seen, eye_m).is_firm:
            self._sure += 1
        else:
            self._sure = 0


def _is_a_jump(finding: FoundMove) -> bool:
    return finding.evidence.fits and math.hypot(*finding.fit.shift_m) >= LEAST_MOVE_M
