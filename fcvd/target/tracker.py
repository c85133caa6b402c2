"""What the daemon needs of anything that revises the target from the lidar."""

from dataclasses import dataclass, field
from typing import Protocol

import numpy as np

from fcvd.arrays import Floats
from fcvd.target.surface import Surface


@dataclass(frozen=True)
class Revision:
    surface: Surface | None = None  # the target from now on; None leaves it as it is
    shift_m: Floats = field(default_factory=lambda: np.zeros(3))  # from where the settings put it
    code: str = ""  # of an event, if the pilot should hear of this
    text: str = ""


class Tracker(Protocol):
    def add(self, points_enu_m: Floats, eye_enu_m: Floats) -> Revision | None:
        """Take in the sound returns of one sweep."""

    def forget(self) -> None:
        """The map was dropped, so what was seen is no longer where it was."""
