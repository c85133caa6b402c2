"""The flight as a series of courses, each flown from rest to rest: the approach, the scan up to
each hold, and the return."""

import math
from dataclasses import dataclass, replace

import numpy as np

from fcvd.arrays import Floats, Ints, finite_rows
from fcvd.config.limits import Limits
from fcvd.errors import InputError
from fcvd.geometry.camera import PITCH, YAW
from fcvd.mission.path import NominalPath
from fcvd.navigation.messages import Leg
from fcvd.planner.knots import PROGRESS

_VIEW_SPACING_M = 3.0  # a longer leg of the scan gets extra viewpoints
_TRANSIT_SPACING_M = 6.0
_FACE_AHEAD_FROM_M = 8.0  # on a longer transit the vehicle turns, so that the lidar looks ahead
_MOST_LENGTH_M = 200_000.0


@dataclass(frozen=True)
class Course:
    leg: Leg
    knots: Floats  # the nominal route; a knot's progress is its index
    viewpoints: Ints  # the knots that are viewpoints, or goals on the way
    places: Floats  # of each knot on the nominal path
    speeds_mps: Floats
    dwell_s: float = 0.0  # at the end
    tries: int = 0  # courses before this one that were given up, or found no place to land

    def place(self, progress: float) -> float:
        return float(np.interp(progress, self.knots[:, PROGRESS], self.places))


class Itinerary:
    def __init__(self, path: NominalPath, limits: Limits, transit_limits: Limits) -> None:
        poses = finite_rows(path.poses, 5, "the nominal path").copy()
        if len(poses) == 0:
            raise InputError("the nominal path has no viewpoint")
        if np.linalg.norm(np.diff(poses[:, :3], axis=0), axis=1).sum() > _MOST_LENGTH_M:
            raise InputError(f"the nominal path is longer than {_MOST_LENGTH_M / 1000:.0f} km")
        poses[:, PITCH] = poses[:, PITCH].clip(limits.least_pitch_rad, limits.most_pitch_rad)
        poses[:, YAW] = np.unwrap(poses[:, YAW])
        self.poses, self.landing_enu_m, self._limits = poses, path.landing_enu_m, limits
        self._speeds_mps = _each(path.speeds_mps, len(poses), math.inf, "speeds_mps")
        self._holds_s = _each(path.holds_s, len(poses), 0.0, "holds_s")
        self._transit_limits = transit_limits
        self.last_place = len(poses) - 1.0
        change = np.diff(poses, axis=0)
        moving_s = np.linalg.norm(change[:, :3], axis=1) / limits.speed_mps
        self._along_m = np.append(0.0, np.cumsum(moving_s * limits.speed_mps))
        legs_s = np.maximum(moving_s, np.abs(change[:, 3:]).max(axis=1) / limits.turn_rps)
        self._times_s = np.append(0.0, np.cumsum(legs_s))
        self.seconds = float(self._times_s[-1])

    def seconds_to(self, place: float) -> float:
        return float(np.interp(place, np.arange(len(self.poses)), self._times_s))

    def pose_at(self, place: float) -> Floats:
        return _interpolated(self.poses, np.array([place]))[0]

    def frames(self) -> tuple[Floats, Floats]:
        """Camera frames, with roll, all along the nominal path; and their places."""
        finer = self._limits._replace(step_m=self._limits.range_m / 25, step_rad=math.radians(6.0))
        places = _subdivided(self.poses, finer, math.inf)[0]
        return np.column_stack([_interpolated(self.poses, places), np.zeros(len(places))]), places

    def outline(self) -> Floats:
        """Points all along the path, no more than a few hundred."""
        along_m = np.linspace(0.0, self._along_m[-1], min(int(self._along_m[-1] / 5) + 1, 300))
        return np.column_stack([np.interp(along_m, self._along_m, a) for a in self.poses[:, :3].T])

    def places_after(self, place: float, skipped_m: float) -> Floats:
        """A metre apart, from `skipped_m` further on; the last place, if that is nearer."""
        places = np.arange(len(self.poses))
        from_m = np.interp(place, places, self._along_m)
        along_m = np.minimum(from_m + skipped_m + np.arange(20.0), self._along_m[-1])
        return np.interp(along_m[along_m > from_m], self._along_m, places)

    def approach(self, pose: Floats, corners: Floats, place: float, tries: int = 0) -> Course:
        dwell_s = self._holds_s[0] if place == 0 else 0.0
        poses = _facing_the_way(pose, corners, self.pose_at(place))
        return replace(self._transit(Leg.APPROACH, poses, place), dwell_s=dwell_s, tries=tries)

    def scan(self, place: float) -> Course:
        """From a place to the next hold, or to the end."""
        following = np.arange(math.floor(place) + 1, len(self.poses))
        holds = np.flatnonzero(self._holds_s[following] > 0)
        following = following[: holds[0] + 1] if len(holds) else following
        corners = np.append(place, following)
        steps, viewpoints = _subdivided(
            _interpolated(self.poses, corners), self._limits, _VIEW_SPACING_M
        )
        places = np.interp(steps, np.arange(len(corners)), corners)
        speeds_mps = self._speeds_mps[np.ceil(places - 1e-9).astype(int)]
        knots = _through(_interpolated(self.poses, places))
        dwell_s = self._holds_s[following[-1]] if len(following) else 0.0
        return Course(Leg.SCAN, knots, viewpoints, places, speeds_mps, dwell_s)

    def caught_up(self, scan: Course) -> Course:
        """A scan's course, moved as the path has been since the course was made."""
        if np.abs(self.pose_at(scan.places[-1])[:3] - scan.knots[-1, :3]).max() < 1e-3:
            return scan
        return replace(scan, knots=_through(_interpolated(self.poses, scan.places)))

    def way_home(
        self,
        pose: Floats,
        corners: Floats,
        eye: Floats | None,
        low: Floats,
        place: float,
        tries: int,
    ) -> Course:
        """Along `corners`, which end at `eye` if there is one, and on to `low`, over the spot."""
        poses = _facing_the_way(pose, corners, eye)
        poses.append(np.append(low, poses[-1][PITCH:]))
        return replace(self._transit(Leg.RETURN, poses, place), tries=tries)

    def done(self, pose: Floats, place: float) -> Course:
        return self._transit(Leg.DONE, [pose, pose], place)

    def _transit(self, leg: Leg, poses: list[Floats], place: float) -> Course:
        corners = np.array(poses)
        corners[:, YAW] = np.unwrap(corners[:, YAW])
        steps, viewpoints = _subdivided(corners, self._transit_limits, _TRANSIT_SPACING_M)
        knots = _through(_interpolated(corners, steps))
        same = np.ones(len(knots))
        return Course(leg, knots, viewpoints, place * same, math.inf * same)


def _facing_the_way(start: Floats, corners: Floats, end: Floats | None) -> list[Floats]:
    """Poses along the corners. On a longer way the vehicle turns, so that the lidar looks ahead."""
    ways = np.diff(corners, axis=0)
    lengths_m = np.linalg.norm(ways[:, :2], axis=1)
    pitch, poses = start[PITCH] if end is None else end[PITCH], [start]
    long = lengths_m.sum() > _FACE_AHEAD_FROM_M
    for corner, way, length_m in zip(corners, ways, lengths_m, strict=False):
        if long and length_m > 1.0:
            share, yaw = min(2.0 / length_m, 0.4), math.atan2(way[1], way[0])
            poses += [np.append(corner + at * way, (pitch, yaw)) for at in (share, 1.0 - share)]
        poses.append(np.append(corner + way, (pitch, poses[-1][YAW])))
    for i in range(1, len(poses) - 1):  # turn while rounding each corner
        if poses[i][YAW] == poses[i - 1][YAW] and i > 1 and long:
            turn = math.remainder(poses[i + 1][YAW] - poses[i][YAW], math.tau)
            poses[i][YAW] += turn / 2
    return poses if end is None else [*poses[:-1], end]


def _each(values: Floats | None, count: int, default: float, name: str) -> Floats:
    values = np.full(count, default) if values is None else np.asarray(values, np.float64)
    if values.shape != (count,) or not ((values > 0) | (values == default)).all():
        raise InputError(f"the nominal path's {name} needs a positive number for each viewpoint")
    return values


def _interpolated(poses: Floats, places: Floats) -> Floats:
    return np.column_stack([np.interp(places, np.arange(len(poses)), axis) for axis in poses.T])


def _subdivided(poses: Floats, limits: Limits, viewpoint_spacing_m: float) -> tuple[Floats, Ints]:
    """Places a step apart or less, with every pose among them, and the viewpoints' indices."""
    change = np.diff(poses, axis=0)
    metres = np.linalg.norm(change[:, :3], axis=1)
    turns = np.abs(change[:, 3:]).max(axis=1)
    counts = np.ceil(np.maximum(metres / limits.step_m, turns / limits.step_rad) - 0.05).astype(int)
    places, viewpoints = [0.0], [0]
    for leg in np.flatnonzero(counts):
        parts = min(max(math.ceil(metres[leg] / viewpoint_spacing_m - 0.2), 1), counts[leg])
        for part in range(1, parts + 1):
            viewpoint = len(places) - 1 + round(counts[leg] * part / parts)
            if viewpoint > viewpoints[-1] + 1:
                viewpoints.append(viewpoint)
        places.extend(leg + np.arange(1, counts[leg] + 1) / counts[leg])
    places[-1] = len(poses) - 1.0
    if viewpoints[-1] != len(places) - 1:
        viewpoints.append(len(places) - 1)
    return np.array(places), np.array(viewpoints)


def _through(poses: Floats) -> Floats:
    """Knots whose curve keeps closer to these poses at corners than their own would."""
    knots = np.column_stack([poses, np.arange(len(poses))])
    knots[1:-1, :3] -= np.diff(poses[:, :3], 2, axis=0) / 10
    return knots
