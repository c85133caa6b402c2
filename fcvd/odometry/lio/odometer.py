"""Frames go in, and poses come out with what they are worth."""

import math
from dataclasses import replace

import numpy as np

from fcvd.arrays import Floats
from fcvd.errors import InputError
from fcvd.odometry.lio import inertial
from fcvd.odometry.lio.kalman import GRAVITY, SHIFT, VELOCITY, Kalman
from fcvd.odometry.lio.messages import (
    GRAVITY_MPS2,
    MID360_IMU_M,
    NO_IMU,
    Aid,
    Fix,
    Flaw,
    Kinematics,
    LidarFrame,
    Seed,
    Trust,
)
from fcvd.odometry.lio.registration import register
from fcvd.odometry.lio.shapes import ShapeMap, thinned

LOST_M = 0.12  # a standard deviation, so the error is still well under half a metre

_FARTHEST_M = 100.0
_CELL_M, _MAPPED, _MATCHED = 0.25, 6000, 2000
_FRAME_S, _LONGEST_GAP_S = 0.1, 30.0
_SEEDED, _UNSEEDED = (0.3, math.radians(1.0)), (0.7, math.radians(5.0))  # m/s, and tilt
_YOUNG_FRAMES = 3  # until then the map is too thin to be asked
_DRIFT_M, _DRIFT_RAD = 0.02, 0.002  # the map's own errors, the second as an angle from the start
_FRAME_WORK_S, _POINT_WORK_S, _MATCH_WORK_S = 2e-3, 1.2e-7, 7e-7


class Odometer:
    def __init__(
        self,
        seed: Seed | None = None,
        nearest_m: float = 0.6,
        imu_m: tuple[float, float, float] = MID360_IMU_M,
    ) -> None:
        """Returns within `nearest_m` are taken for the vehicle. The IMU has the lidar's axes."""
        self._seed, self._nearest_m, self._imu_m = seed, nearest_m, np.array(imu_m)
        self._shapes = ShapeMap()
        self._belief: Kalman | None = None
        self._start_m: Floats = np.zeros(3)
        self._imu: Floats = NO_IMU  # the samples that reach into the next frame
        self._drift = np.zeros((4, 4))  # of yaw and position: what the map was built with
        self._held = True
        self._last: Fix | None = None

    def step(self, frame: LidarFrame) -> Fix:
        points_m, times_s, imu = self._sifted(frame)
        if self._last and self._last.trust is Trust.LOST:
            lost = self._last.imu._replace(time_s=frame.end_s)
            return replace(self._last, imu=lost, work_s=0.0, points_m=points_m)
        flaws = self._wind_clock(frame.end_s, imu)
        assert self._belief
        start_s = self._belief.state.time_s
        imu = np.concatenate([self._imu[self._imu[:, 0] < imu[:1, 0].min(initial=np.inf)], imu])
        self._imu = imu[max(np.searchsorted(imu[:, 0], frame.end_s) - 1, 0) :]
        noise = inertial.judge(imu, start_s, frame.end_s)
        belief, track = self._belief.predicted(imu if noise.usable else NO_IMU, noise, frame.end_s)
        points_m, age_s = points_m - self._imu_m, 0.0
        if times_s is not None and len(times_s):
            placed_m = inertial.deskewed(points_m, times_s, track)
            points_m = (placed_m - belief.state.position_m) @ belief.state.rotation
            age_s = frame.end_s - max(float(times_s.mean()), start_s)
        if not self._shapes.frames:
            belief = self._belief = replace(
                self._belief, state=self._belief.state._replace(time_s=frame.end_s)
            )
        belief = belief.aided(self._in_map(frame.aid), frame.end_s - start_s)
        trust, found, tried = self._update(belief, points_m, age_s)
        work_s = _FRAME_WORK_S + _POINT_WORK_S * len(points_m) + _MATCH_WORK_S * tried
        flaws |= found | noise.flaws
        self._last = self._fix(trust, flaws, noise.vibration_mps2, work_s, points_m)
        return self._last

    def _sifted(self, frame: LidarFrame) -> tuple[Floats, Floats | None, Floats]:
        points_m, imu = np.asarray(frame.points_m, np.float64), np.asarray(frame.imu, np.float64)
        if points_m.shape[1:] != (3,) or imu.shape[1:] != (7,) or not math.isfinite(frame.end_s):
            shapes = f"points of shape {points_m.shape} and IMU samples of shape {imu.shape}"
            raise InputError(f"the frame at {frame.end_s} s has {shapes}; need (n, 3) and (m, 7)")
        ranges_m2 = np.einsum("ij,ij->i", points_m, points_m)
        kept = (ranges_m2 > self._nearest_m**2) & (ranges_m2 < _FARTHEST_M**2)
        times_s = None if frame.times_s is None else np.asarray(frame.times_s, np.float64)
        if times_s is not None:
            if times_s.shape != kept.shape:
                raise InputError(f"a frame has {len(kept)} points and {times_s.size} times")
            kept &= np.isfinite(times_s)
            times_s = times_s[kept]
        imu = imu[np.isfinite(imu).all(axis=1)]
        return points_m.compress(kept, 0), times_s, imu[np.unique(imu[:, 0], return_index=True)[1]]

    def _wind_clock(self, end_s: float, imu: Floats) -> set[Flaw]:
        """Start at the first frame. A jump of the clock counts as one frame's time."""
        if self._belief is None:
            self._belief = self._first_belief(end_s - _FRAME_S, imu)
            self._start_m = self._belief.state.position_m
        state = self._belief.state
        if 0 < end_s - state.time_s < _LONGEST_GAP_S:
            return set()
        self._belief = replace(self._belief, state=state._replace(time_s=end_s - _FRAME_S))
        self._imu = NO_IMU
        return {Flaw.CLOCK}

    def _first_belief(self, time_s: float, imu: Floats) -> Kalman:
        up = imu[:, 4:].mean(axis=0) if len(imu) else np.array([0.0, 0.0, 1.0])
        rotation, position_m, velocity = self._seed or (inertial.levelling(up), *np.zeros((2, 3)))
        rest = np.zeros(3), np.zeros(3), np.array([0.0, 0.0, -GRAVITY_MPS2])
        state = Kinematics(time_s, rotation, position_m + rotation @ self._imu_m, velocity, *rest)
        return Kalman.at_start(state, *(_SEEDED if self._seed else _UNSEEDED))

    def _update(
        self, prior: Kalman, points_m: Floats, age_s: float
    ) -> tuple[Trust, set[Flaw], int]:
        """Register the frame, judge the result, and map the frame if it may be."""
        spread = _at_most(points_m[thinned(points_m, _CELL_M)], _MAPPED)
        found = register(self._shapes, prior, _at_most(spread, _MATCHED), age_s)
        belief = found.belief if found.fits else prior
        flaws = {Flaw.WEAK} if found.evidence.weak else set()
        flaws = flaws if found.fits else {Flaw.MISMATCH}
        if not self._held and self._shapes.frames > _YOUNG_FRAMES:
            # It may have found only what it mapped while adrift, so the doubt stays.
            self._drift += self._doubt_before(belief)
        self._belief, self._held = belief, not flaws
        trust = Trust.GOOD
        if flaws and belief.offset is not None:
            trust = Trust.AIDED
        elif flaws:
            trust = Trust.COASTING if belief.sigma(SHIFT) < LOST_M else Trust.LOST
        if found.fits and trust is not Trust.LOST:
            state = belief.state
            sensor_m = state.position_m - age_s * found.error[VELOCITY]
            self._shapes.add(spread @ state.rotation.T + sensor_m, sensor_m)
        return trust, flaws, found.tried

    def _doubt_before(self, belief: Kalman) -> Floats:
        """The part of the last frame's covariance that `belief` no longer has."""
        assert self._belief
        values, axes = np.linalg.eigh((self._belief.covariance - belief.covariance)[2:6, 2:6])
        return axes * values.clip(0) @ axes.T

    def level(self) -> Floats:
        """The map leans as the first pose did. Gravity shows by how much, once the lidar turns."""
        assert self._belief
        return inertial.levelling(-self._belief.state.gravity_mps2)

    def _in_map(self, aid: Aid | None) -> Aid | None:
        if aid is None:
            return None
        level, imu_m = self.level(), aid.position_m + aid.rotation @ self._imu_m
        position_m = self._start_m + (imu_m - self._start_m) @ level
        return Aid(level.T @ aid.rotation, position_m, aid.wander_m)

    def _fix(
        self, trust: Trust, flaws: set[Flaw], vibration_mps2: float, work_s: float, points_m: Floats
    ) -> Fix:
        assert self._belief
        belief, state, level = self._belief, self._belief.state, self.level()
        away_m = level @ (state.position_m - self._start_m)
        imu = state._replace(
            rotation=level @ state.rotation,
            position_m=self._start_m + away_m,
            velocity_mps=level @ state.velocity_mps,
            gravity_mps2=level @ state.gravity_mps2,
        )
        own = belief.covariance[2:6, 2:6] + self._drift
        lean_rad2 = 0.0 if Flaw.NO_IMU in flaws else (belief.sigma(GRAVITY) / GRAVITY_MPS2) ** 2
        lever = inertial.cross_matrix(away_m)
        turns = np.diag([lean_rad2, lean_rad2, self._drift[0, 0]]) + _DRIFT_RAD**2 * np.eye(3)
        return Fix(
            imu,
            imu.position_m - imu.rotation @ self._imu_m,
            own[1:, 1:] + lever @ turns @ lever.T + _DRIFT_M**2 * np.eye(3),
            float(own[0, 0]) + _DRIFT_RAD**2,
            belief.sigma(VELOCITY) ** 2,
            trust,
            frozenset(flaws),
            vibration_mps2,
            work_s,
            points_m + self._imu_m,
        )


def _at_most(points_m: Floats, count: int) -> Floats:
    if len(points_m) <= count:
        return points_m
    return points_m[np.arange(count) * len(points_m) // count]


def warm_up() -> None:
    """Compile the kernels."""
    odometer, points_m = Odometer(), np.random.default_rng(0).uniform(1, 2, (50, 3))
    odometer.step(LidarFrame(0.0, points_m, np.zeros(len(points_m))))
