"""How far the returns from the target fall from it, which the map allows for."""

import math
from collections import deque

from fcvd.arrays import Floats
from fcvd.target.move import Move
from fcvd.target.registering.matching import Matcher
from fcvd.target.registering.views import Viewer
from fcvd.target.surface import Surface

_HELD_VIEWS = 5
_LAG_M = 0.07  # a poor estimate wanders this far before the next view is in
_ALLOWED_RAD = math.radians(1.0)  # the map allows for a small error in heading anyway
_GATES_M = (0.8, 0.45, 0.2)


class Misfit:
    def __init__(self) -> None:
        self._latest_m = deque([0.0], maxlen=_HELD_VIEWS)

    def add(self, off: Move, eye_m: Floats, sighted_m: Floats) -> None:
        """`off` takes the target to a view's returns, which lie about `sighted_m`."""
        smear_m = max(abs(off.turn_rad) - _ALLOWED_RAD, 0.0) * math.dist(eye_m, sighted_m)
        self._latest_m.append(math.hypot(*off.shift_at(eye_m), smear_m))

    @property
    def allowed_m(self) -> float:
        return max(self._latest_m) + _LAG_M


class Unregistered:
    """Tracks a target that is never moved."""

    def __init__(self, target: Surface | None) -> None:
        self.retarget(target)
        self.forget()

    @property
    def misfit_m(self) -> float:
        return self._misfit.allowed_m

    def retarget(self, target: Surface | None) -> None:
        self._matcher = Matcher(target) if target and len(target.points_enu_m) else None

    def forget(self) -> None:
        self._viewer, self._misfit = Viewer(), Misfit()

    def add(self, points_enu_m: Floats, eye_enu_m: Floats, trim_rad: float = 0.0) -> None:
        if self._matcher and (view := self._viewer.add(points_enu_m, eye_enu_m, trim_rad)):
            fit = self._matcher.fitted(view.flats, view.eye_m, gates_m=_GATES_M)
            self._misfit.add(fit.about(view.eye_m), view.eye_m, fit.middle_m)
