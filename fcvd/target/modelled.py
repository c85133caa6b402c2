"""Tracks a target that has a model: registers the model, and grows it by what the lidar sees."""

import math
from dataclasses import replace

import numpy as np

from fcvd.arrays import Floats
from fcvd.mission.path import NominalPath
from fcvd.target.growing.growth import Growth
from fcvd.target.growing.survey import Survey
from fcvd.target.move import Move
from fcvd.target.registering.matching import Matcher
from fcvd.target.registering.misfit import Misfit
from fcvd.target.registering.mission import mission_move
from fcvd.target.registering.registration import LEAST_MOVE_M, Registration
from fcvd.target.registering.views import Viewer
from fcvd.target.surface import Surface
from fcvd.target.tracker import Revision

# A revision costs time in line with the target, so a large one is revised less often.
_POINTS_PER_VIEW = 200_000
_URGENT_M = 0.5
_SETTLING_VIEWS = 10  # after a search has moved the model, smaller errors are mended too
_PRESUMED_M = 0.33  # the least misfit of a survey
_NEWS_M, _NEWS_RAD = 0.5, math.radians(1.0)  # from what the pilot was last told


class ModelTracker:
    def __init__(self, model: Surface, path: NominalPath) -> None:
        self._path, self._matcher, self._growth = path, Matcher(model), Growth(model)
        self._pause_views = min(len(model.normals) / _POINTS_PER_VIEW, _SETTLING_VIEWS - 1)
        # Presumed walls are each off by a little, which must not pass for drift.
        self._least_move_m = _URGENT_M if isinstance(model, Survey) else LEAST_MOVE_M
        self._rough_m = _PRESUMED_M * isinstance(model, Survey)
        self._placed = Move()
        self._told: Move | None = None
        self._told_poor = False
        self._waited = math.inf
        self.forget()

    @property
    def misfit_m(self) -> float:
        return max(self._misfit.allowed_m, self._rough_m)

    def forget(self) -> None:
        self._viewer, self._misfit = Viewer(), Misfit()
        self._registration = Registration(self._matcher, self._placed)
        self._settling = 0

    def add(
        self, points_enu_m: Floats, eye_enu_m: Floats, trim_rad: float = 0.0
    ) -> Revision | None:
        if (view := self._viewer.add(points_enu_m, eye_enu_m, trim_rad)) is None:
            return None
        registration, jumps = self._registration, self._registration.jumps
        registration.add(view)
        self._waited, self._settling = self._waited + 1, self._settling - 1
        if registration.jumps > jumps:
            self._growth.forget()
            self._settling = _SETTLING_VIEWS
        back, sighted_m = registration.belief.as_seen(view).back, registration.sighted_m
        if sighted_m is not None and registration.jumps == jumps:
            left = self._placed.then(back).back
            self._misfit.add(left, back(view.eye_m), sighted_m)
        for points_m, eye_m in view.sweeps:
            self._growth.add(back(points_m), back(eye_m))
        if registration.fits_poorly and not self._told_poor:
            self._told_poor = True
            return Revision(None, "poor_fit", "Model fits the lidar poorly; check it")
        return self._revision(back(view.eye_m))

    def _revision(self, eye_m: Floats) -> Revision | None:
        """`eye_m` is in the model's frame."""
        registration, placed = self._registration, self._placed
        proven = registration.belief.proven(placed.turn_rad)
        off_m = proven(eye_m) - placed(eye_m)
        turned = proven.turn_rad != placed.turn_rad
        if self._waited < self._pause_views and np.linalg.norm(off_m) < _URGENT_M:
            return None
        least_m = self._least_move_m / (2 if self._settling > 0 and self._told else 1)
        moved = turned or np.linalg.norm(off_m) >= least_m
        if not (self._growth.revise() or moved):
            return None
        if moved:
            self._placed = proven
        self._waited, drifted = 0, moved and not turned and self._settling <= 0
        code, text = self._news()
        mission = mission_move(
            self._matcher, self._path, self._placed, registration.belief.by_the_heading
        )
        return Revision(self._surface(), code, text, self._placed, mission, off_m * drifted)

    def _surface(self) -> Surface:
        placed = self._placed
        east, north, up = np.zeros(3).tolist() if placed.turn_rad else placed.shift_m.tolist()
        return replace(self._growth.moved(placed), shift_m=(east, north, up))

    def _news(self) -> tuple[str, str]:
        placed, told, middle_m = self._placed, self._told or Move(), self._matcher.box_m.mean(0)
        least_m = _NEWS_M if self._told and self._settling <= 0 else LEAST_MOVE_M / 2
        turned = abs(placed.turn_rad - told.turn_rad) >= _NEWS_RAD
        if not turned and math.dist(placed(middle_m), told(middle_m)) < least_m:
            return "", ""
        self._told = placed
        text = "Model moved {:.1f} E {:.1f} N {:.1f} up (m)"
        turn = f", {-math.degrees(placed.turn_rad):+.0f} deg" if placed.turn_rad else ""
        return "registered", text.format(*placed.shift_at(middle_m).round(1) + 0.0) + turn
