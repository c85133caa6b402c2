"""Where the vehicle was, at any time in the last few seconds."""

import numpy as np

from fcvd.arrays import Floats
from fcvd.flight.messages import Vector

Quaternion = tuple[float, float, float, float]

_KEPT = 512  # 10 s of attitudes
_AHEAD_S = 0.15  # how far past the newest sample a pose is trusted


class Series:
    """The newest rows of time and values, kept contiguous."""

    def __init__(self, columns: int) -> None:
        self._rows = np.empty((2 * _KEPT, 1 + columns))
        self._end = 0

    @property
    def rows(self) -> Floats:
        return self._rows[max(self._end - _KEPT, 0) : self._end]

    def add(self, row: tuple[float, ...]) -> None:
        while self._end and self._rows[self._end - 1, 0] >= row[0]:  # the clock was corrected
            self._end -= 1
        if self._end == len(self._rows):
            self._rows[:_KEPT] = self._rows[_KEPT:]
            self._end = _KEPT
        self._rows[self._end] = row
        self._end += 1

    def clear(self) -> None:
        self._end = 0

    def at(self, times_s: Floats) -> Floats:
        rows = self.rows
        after = np.clip(np.searchsorted(rows[:, 0], times_s), 1, len(rows) - 1)
        first, second = rows[after - 1], rows[after]
        share = (times_s - first[:, 0]) / np.maximum(second[:, 0] - first[:, 0], 0.005)
        return first[:, 1:] + share[:, None] * (second[:, 1:] - first[:, 1:])


class PoseHistory:
    """The airframe's position and attitude in the site frame, on the event loop's clock."""

    def __init__(self) -> None:
        self._poses = Series(7)
        self._last = (1.0, 0.0, 0.0, 0.0)

    def add(self, time_s: float, position_enu_m: Vector, wxyz: Quaternion) -> None:
        """`wxyz` turns forward, left, up into east, north, up."""
        w, x, y, z = wxyz
        a, b, c, d = self._last
        self._last = wxyz if a * w + b * x + c * y + d * z >= 0 else (-w, -x, -y, -z)
        self._poses.add((time_s, *position_enu_m, *self._last))

    def clear(self) -> None:
        self._poses.clear()

    def covers(self, start_s: float, end_s: float) -> bool:
        """Whether `at` can be trusted all through this time."""
        times = self._poses.rows[:, 0]
        if len(times) < 2 or start_s < times[0] or end_s > times[-1] + _AHEAD_S:
            return False
        first, last = np.searchsorted(times, (start_s, end_s))
        return bool(np.diff(times[max(first - 1, 0) : last + 1]).max(initial=0) <= 2 * _AHEAD_S)

    def at(self, times_s: Floats) -> tuple[Floats, Floats]:
        """Positions (n, 3) and rotations (n, 3, 3), whose columns are forward, left and up."""
        positions, quaternions = np.hsplit(self._poses.at(times_s), [3])
        w, x, y, z = (quaternions / np.linalg.norm(quaternions, axis=1, keepdims=True)).T
        halves = np.array(
            [
                [0.5 - y * y - z * z, x * y - w * z, x * z + w * y],
                [x * y + w * z, 0.5 - x * x - z * z, y * z - w * x],
                [x * z - w * y, y * z + w * x, 0.5 - x * x - y * y],
            ]
        )
        return positions, np.ascontiguousarray(2 * halves.transpose(2, 0, 1))
