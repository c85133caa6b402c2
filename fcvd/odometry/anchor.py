"""Where the odometer's frame lies in the site's."""

import math
from typing import NamedTuple

import numpy as np

from fcvd.arrays import Floats
from fcvd.odometry.deskew import Mount

_COMPASS_RAD = math.radians(4.0)
_GNSS_M = 0.7  # errors that last as long as the flight, so that more fixes do not shrink them
_DISAGREE = 3.0  # standard deviations
_ENOUGH_SIGHTINGS = 150


class Placed(NamedTuple):
    """A body's axes as columns, and its position."""

    rotation: Floats
    position_m: Floats


class SiteAnchor(NamedTuple):
    """Both frames are level. They share a pivot, about which one is turned from the other."""

    pivot_m: Floats
    pivot_enu_m: Floats
    turn_rad: float

    def to_site(self, pose: Placed) -> Placed:
        turn = about_up(self.turn_rad)
        position_m = self.pivot_enu_m + turn @ (pose.position_m - self.pivot_m)
        return Placed(turn @ pose.rotation, position_m)

    def from_site(self, pose: Placed) -> Placed:
        return SiteAnchor(self.pivot_enu_m, self.pivot_m, -self.turn_rad).to_site(pose)


class Bearing:
    """The anchor's turn, by the best witness: the model, then the track that GNSS gives, then
    the heading at the start. Three degrees move the far end of a 40 m site by 2 m."""

    def __init__(self, start_rad: float) -> None:
        self.start_rad = start_rad
        self._sightings_rad: list[float] = []
        self._sums = np.zeros(5, complex)  # of 1, ours, theirs, |ours|² and their product

    @property
    def wants_sightings(self) -> bool:
        return len(self._sightings_rad) < _ENOUGH_SIGHTINGS

    def add_sighting(self, turn_rad: float) -> None:
        self._sightings_rad.append(math.remainder(turn_rad - self.start_rad, math.tau))

    def add_fix(self, position_m: Floats, gnss_enu_m: Floats) -> None:
        ours, theirs = complex(*position_m[:2]), complex(*gnss_enu_m[:2])
        self._sums += 1, ours, theirs, abs(ours) ** 2, ours.conjugate() * theirs

    @property
    def turn_rad(self) -> float:
        off_rad, sigma_rad = self._by_track()
        if self._sightings_rad:
            sighted_rad = float(np.median(self._sightings_rad))
            if abs(sighted_rad - off_rad) < _DISAGREE * sigma_rad:  # or the model is turned
                return self.start_rad + sighted_rad
        return self.start_rad + off_rad / (1 + (sigma_rad / _COMPASS_RAD) ** 2)

    def _by_track(self) -> tuple[float, float]:
        """From the start's, and its standard deviation."""
        _, ours, theirs, square, product = self._sums / max(self._sums[0].real, 1)
        spread_m = math.sqrt(max(square.real - abs(ours) ** 2, 1e-6))
        turn_rad = float(np.angle(product - ours.conjugate() * theirs))
        return math.remainder(turn_rad - self.start_rad, math.tau), _GNSS_M / spread_m


def about_up(turn_rad: float) -> Floats:
    cos, sin = math.cos(turn_rad), math.sin(turn_rad)
    return np.array([[cos, -sin, 0], [sin, cos, 0], [0, 0, 1]])


def airframe_of(lidar: Placed, mount: Mount) -> Placed:
    return Placed(
        lidar.rotation @ mount.rotation.T, lidar.position_m + lidar.rotation @ mount.centre_m
    )


def lidar_of(airframe: Placed, mount: Mount) -> Placed:
    position_m = airframe.position_m + airframe.rotation @ mount.offset_m
    return Placed(airframe.rotation @ mount.rotation, position_m)
