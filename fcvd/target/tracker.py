"""What the daemon needs of anything that revises the target from the lidar."""

from dataclasses import dataclass, field
from typing import Protocol

import numpy as np

from fcvd.arrays import Floats
from fcvd.target.move import Move
from fcvd.target.surface import Surface


@dataclass(frozen=True)
class Revision:
    surface: Surface | None = None  # the target from now on; None leaves it as it is
    code: str = ""  # of an event, if the pilot should hear of this
    text: str = ""
    model: Move = field(default_factory=Move)  # from where the settings put it
    mission: Move = field(default_factory=Move)
    drift_m: Floats = field(default_factory=lambda: np.zeros(3))  # since the last revision


class Tracker(Protocol):
    @property
    def misfit_m(self) -> float:
        """How far the returns from the target have lately fallen from it."""

    def add(self, points_enu_m: Floats, eye_enu_m: Floats, trim_rad: float) -> Revision | None:
        """Take in the sound returns of one sweep, whose heading was corrected by `trim_rad`."""

    def forget(self) -> None:
        """The map was dropped, so what was seen is no longer where it was."""
