"""A turn about the vertical and a shift: all that a level model, or a heading, can be off by."""

import math
from dataclasses import dataclass, field

import numpy as np

from fcvd.arrays import Floats
from fcvd.geometry.camera import Vector, row
from fcvd.jit import leaf


@dataclass(frozen=True)
class Move:
    """Turns anticlockwise about the site's origin, and then shifts."""

    turn_rad: float = 0.0
    shift_m: Floats = field(default_factory=lambda: np.zeros(3))

    @staticmethod
    def about(pivot_m: Floats, turn_rad: float, shift_m: Floats | float = 0.0) -> "Move":
        return Move(turn_rad, pivot_m - Move(turn_rad).turned(pivot_m) + shift_m)

    def __call__(self, points_m: Floats, out: Floats | None = None) -> Floats:
        """One point, or rows of them."""
        rows = np.ascontiguousarray(points_m, np.float64).reshape(-1, 3)
        out = np.empty(np.shape(points_m)) if out is None else out
        x, y, z = map(float, self.shift_m)
        _move(rows, float(self.turn_rad), (x, y, z), out.reshape(-1, 3))
        return out

    def turned(self, vectors: Floats, out: Floats | None = None) -> Floats:
        return Move(self.turn_rad)(vectors, out)

    def then(self, other: "Move") -> "Move":
        return Move(self.turn_rad + other.turn_rad, other(self.shift_m))

    @property
    def back(self) -> "Move":
        return Move(-self.turn_rad, -Move(-self.turn_rad).turned(self.shift_m))

    def shift_at(self, point_m: Floats) -> Floats:
        return self(point_m) - point_m


@leaf
def _move(points: Floats, turn_rad: float, shift: Vector, moved: Floats) -> None:
    cos, sin = math.cos(turn_rad), math.sin(turn_rad)
    for n in range(len(points)):
        x, y, z = row(points, n)
        moved[n, 0], moved[n, 1] = cos * x - sin * y + shift[0], sin * x + cos * y + shift[1]
        moved[n, 2] = z + shift[2]
