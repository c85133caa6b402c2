"""How wrong an autopilot's estimate is, as GNSS and an outside pose come and go."""

import math
from typing import Literal, NamedTuple

import numpy as np

from fcvd.arrays import Floats

Gnss = Literal["good", "drifting", "none"]

# An error is a position, a velocity and a yaw.
_SPEED, _YAW = slice(3, 6), slice(6, 7)
_DRIFT_MPS, _DRIFT_RAD = 1.5 / 120, math.radians(3.0)
_INERTIAL_MPS2 = 0.06  # a third of a degree of tilt
_FRESH_S = 0.4
_SETTLE_S = 1.0
_GAIN = 0.25  # for each outside pose


class FusedSources(NamedTuple):
    """What the parameters have it fuse. Its barometer and compass stand in for the rest."""

    gnss: bool = True
    level: bool = False  # this and the others are the outside pose's
    height: bool = False
    velocity: bool = False
    yaw: bool = False
    coast_s: float = 5.0  # with no source, the position stays valid this long


class Fusion:
    """With GNSS in use, the level position follows it and the outside pose waits. When GNSS ends,
    the position steps to that pose."""

    def __init__(self, gnss: Gnss, seed: int) -> None:
        self.sources = FusedSources()
        self.gnss_lost = False
        self.error: Floats = np.zeros(7)
        self.valid = gnss != "none"
        self._gnss = gnss
        bearing, inertial, side = np.random.default_rng([seed, 3]).uniform(0, math.tau, 3)
        self._walk = np.array([math.cos(bearing), math.sin(bearing), 0.25 * math.cos(side)])
        self._walk *= _DRIFT_MPS / np.linalg.norm(self._walk)
        self._heading_rad = math.copysign(_DRIFT_RAD, math.sin(side))
        self._inertial = _INERTIAL_MPS2 * np.array([math.cos(inertial), math.sin(inertial)])
        self._own: Floats = np.zeros(7)
        self._now_s = self._posed_s = self._aided_s = -math.inf
        self._counter: int | None = None  # of the outside pose that the position follows
        self._plain = gnss != "none"  # nothing but GNSS has been fused

    @property
    def has_fix(self) -> bool:
        return self._gnss != "none" and not self.gnss_lost

    @property
    def is_posed(self) -> bool:
        return self._now_s - self._posed_s < _FRESH_S

    @property
    def gnss_error_m(self) -> Floats:
        return self._own[:3]

    @property
    def _on_gnss(self) -> bool:
        return self.has_fix and self.sources.gnss

    def step(self, now_s: float, own: Floats) -> Floats:
        """`own` is the error that good GNSS, the barometer and the compass would leave."""
        if self._gnss == "drifting":
            own = own + np.array([*self._walk * now_s, *self._walk, self._heading_rad])
        step_s, self._now_s = min(now_s - self._now_s, 1.0), now_s
        before, self._own = self._own, own
        self._plain &= self._on_gnss and not self.is_posed
        if self._on_gnss or (self.is_posed and self.sources.level):
            self._aided_s = now_s
        self.valid = now_s - self._aided_s < self.sources.coast_s
        if self._plain:
            self.error = own
            return own
        error = self.error.copy()
        error[3:5] += self._inertial * step_s
        error[:3] += error[_SPEED] * step_s
        if not self.valid:  # both firmwares then hold the position where it was
            error[3:5] = 0.0
        kept = own + (self.error - before) * math.exp(-step_s / _SETTLE_S)
        self.error = np.where(self._follows_own(), kept, error)
        return self.error

    def fuse(self, error: Floats, counter: int) -> Floats | None:
        """Take an outside pose that is this wrong. Gives the step, if the estimate is reset."""
        if not any(self.sources[1:5]):
            return None
        fresh, self._posed_s, self._plain = self.is_posed, self._now_s, False
        surprise = np.where(self._follows_own(), 0.0, error - self.error)
        surprise[_YAW] = math.remainder(surprise[6], math.tau)
        if not self.sources.velocity:  # it is then learnt from the positions
            surprise[_SPEED] = surprise[:3]
        followed, self._counter = self._counter, None if self._on_gnss else counter
        if fresh and followed == self._counter:
            self.error = self.error + _GAIN * surprise
            return None
        surprise[_SPEED] *= self.sources.velocity
        return surprise

    def _follows_own(self) -> list[bool]:
        outside = self.sources if self.is_posed else FusedSources()
        level, height = self._on_gnss, not outside.height
        return [level, level, height, level, level, height, not outside.yaw]
