"""Keeps the odometer at work, and ties its poses to the site."""

import math
from collections import deque

import numpy as np

from fcvd.config.odometry import OdometrySettings
from fcvd.daemon.odometry.child import Order
from fcvd.daemon.odometry.frames import FrameCutter
from fcvd.daemon.odometry.runner import Runner
from fcvd.daemon.odometry.start import StartPlace
from fcvd.geometry.geodesy import yaw_enu_rad
from fcvd.odometry.anchor import Bearing, Placed, SiteAnchor, about_up, airframe_of, lidar_of
from fcvd.odometry.corrected import CorrectedEstimate
from fcvd.odometry.deskew import Mount
from fcvd.odometry.estimate import quaternion, rotation
from fcvd.odometry.lio.inertial import yaw_of
from fcvd.odometry.lio.messages import Aid, Fix, Flaw, Seed, Trust
from fcvd_drivers.mavlink.state import AutopilotState, Place

WANDER_M = 0.06  # of an autopilot's estimate on GNSS, in a second

_TURN_RPS, _SWING_MPS = math.radians(3.0), 0.1  # how fast the anchor may turn in flight
_RESET_RAD = math.radians(1.0)
_STEADY_RAD, _STEADY_S = math.radians(0.05), 0.4
_IMU_FLAWS = frozenset({Flaw.CLIPPED, Flaw.VIBRATION, Flaw.NO_IMU, Flaw.NOT_1_G})
_IMU_FRAMES = 10


class Locator:
    """Each odometer has a frame of its own. One that feeds is tied only once its surroundings
    hold it; another at once, so that the autopilot can aid it."""

    def __init__(
        self,
        settings: OdometrySettings,
        state: AutopilotState,
        estimate: CorrectedEstimate,
        runner: Runner,
        mount: Mount,
    ) -> None:
        self.frames, self.bearing = FrameCutter(), Bearing(0.0)
        self.fix: Fix | None = None  # the newest
        self.held_s = -math.inf  # when the surroundings last held a tied pose
        self.resets = 0  # steps of the tied pose
        self.has_flown = False
        self._settings, self._state, self._estimate = settings, state, estimate
        self._runner, self._mount = runner, mount
        self._feeds = settings.mode == "feed"
        self._crashes, self._needs_seed = 0, True
        self._gnss: Place | None = None
        self._turned_s = -math.inf
        self._imu_flaws: deque[bool] = deque(maxlen=_IMU_FRAMES)

    @property
    def imu_is_poor(self) -> bool:
        """For longer than a jolt lasts."""
        return 2 * sum(self._imu_flaws) > _IMU_FRAMES

    def update(self, start: StartPlace | None, now_s: float) -> None:
        self.has_flown |= self._state.armed
        if fix := self._runner.take():
            self._take(fix, start)
        if self._crashes != self._runner.crashes:
            self._crashes, self._needs_seed = self._runner.crashes, True
            self._estimate.anchor = None
        if self._runner.is_free and self.frames.is_due:
            self._submit(now_s)

    def steady_turn_rad(self, time_s: float) -> float | None:
        """The anchor's, if it is the one that placed the sweep of that time."""
        anchor, fix = self._estimate.anchor, self.fix
        is_fresh = fix and fix.trust is not Trust.COASTING and time_s - fix.time_s < _STEADY_S
        is_steady = time_s - self._turned_s > _STEADY_S
        return anchor.turn_rad if anchor and is_fresh and is_steady else None

    def _submit(self, now_s: float) -> None:
        end_s, shots, imu = self.frames.cut()
        seed = self._seed(end_s, now_s) if self._needs_seed else None
        if seed or not self._needs_seed:
            nearest_m = self._mount.airframe_m + math.hypot(*self._mount.offset_m)
            self._runner.submit(Order(end_s, shots, imu, self._aid(end_s), seed, nearest_m))
            self._needs_seed = False

    def _seed(self, end_s: float, now_s: float) -> Seed | None:
        attitude, motion = self._estimate.attitude, self._estimate.motion(now_s)
        if pose := self._estimate.pose(end_s):
            axes = pose.rotation
        elif attitude:
            angles = attitude.roll_rad, -attitude.pitch_rad, math.pi / 2 - attitude.yaw_rad
            axes = np.array(rotation(quaternion(*angles)))
        else:
            return None
        velocity = motion.velocity_enu_mps if motion and self._state.armed else (0.0, 0.0, 0.0)
        return Seed(*lidar_of(Placed(axes, np.zeros(3)), self._mount), np.array(velocity))

    def _aid(self, end_s: float) -> Aid | None:
        """An autopilot that is fed would only echo the odometer."""
        anchor, own = self._estimate.anchor, self._estimate.own_pose(end_s)
        if self._feeds or not (anchor and own and self._state.has_position):
            return None
        return Aid(*lidar_of(anchor.from_site(own), self._mount), WANDER_M)

    def _take(self, fix: Fix, start: StartPlace | None) -> None:
        estimate, last, self.fix = self._estimate, self.fix, fix
        self._imu_flaws.append(bool(fix.flaws & _IMU_FLAWS))
        body = airframe_of(Placed(fix.rotation, fix.position_m), self._mount)
        if fix.trust is Trust.LOST:
            estimate.anchor, self._needs_seed = None, True
        elif fix.trust is Trust.GOOD or not (estimate.anchor or self._feeds):
            self._tie(body, fix.time_s, start)
        if estimate.anchor and last and fix.trust is not Trust.COASTING:
            self.held_s = fix.time_s if fix.trust is Trust.GOOD else self.held_s
            anchor = estimate.anchor = self._turned(estimate.anchor, body, fix.time_s, last.time_s)
            velocity_mps = about_up(anchor.turn_rad) @ fix.velocity_mps
            estimate.correct(fix.time_s, anchor.to_site(body), velocity_mps)

    def _tie(self, body: Placed, time_s: float, start: StartPlace | None) -> None:
        """On the ground it follows the autopilot, or the start. Else it goes on from the pose."""
        estimate, feeds = self._estimate, self._feeds
        anchor, pose = estimate.anchor, estimate.pose(time_s)
        if anchor is None:
            self.bearing = Bearing(yaw_of(pose.rotation @ body.rotation.T) if pose else 0.0)
            self._turned_s = time_s
        turn_rad = anchor.turn_rad if anchor else self.bearing.start_rad
        if feeds and not self.has_flown:
            self._tie_to_start(body, turn_rad, start)
        elif not feeds and not self._state.armed and (own := estimate.own_pose(time_s)):
            estimate.anchor = SiteAnchor(body.position_m, own.position_m, turn_rad)
        elif anchor is None and pose and self._state.has_position:
            estimate.anchor = SiteAnchor(body.position_m, pose.position_m, turn_rad)
            self.resets += 1

    def _tie_to_start(self, body: Placed, turn_rad: float, start: StartPlace | None) -> None:
        """Wherever the crew sets it down is the start."""
        estimate, heading_deg = self._estimate, self._settings.start_heading_deg
        if start is None or estimate.site is None:
            return
        if heading_deg is not None:
            told_rad = yaw_enu_rad(heading_deg) - yaw_of(body.rotation)
            if abs(math.remainder(told_rad - self.bearing.start_rad, math.tau)) > _RESET_RAD:
                self.bearing, turn_rad, estimate.anchor = Bearing(told_rad), told_rad, None
        anchor, start_m = estimate.anchor, estimate.site.to_enu(start.place)
        if anchor is None or math.dist(anchor.to_site(body).position_m, start_m) > start.within_m:
            estimate.anchor = SiteAnchor(body.position_m, start_m, turn_rad)
            self.resets += 1

    def _turned(self, anchor: SiteAnchor, body: Placed, time_s: float, last_s: float) -> SiteAnchor:
        """Towards the bearing: at once on the ground, and gently in flight."""
        state, site = self._state, self._estimate.site
        if state.armed and site and state.fix and state.fix is not self._gnss:
            self._gnss = state.fix
            self.bearing.add_fix(body.position_m, site.to_enu(state.fix))
        left_rad = self.bearing.turn_rad - anchor.turn_rad
        if state.armed:
            away_m = max(math.dist(body.position_m, anchor.pivot_m), 1e-3)
            most_rad = min(time_s - last_s, 0.2) * min(_TURN_RPS, _SWING_MPS / away_m)
            left_rad = min(max(left_rad, -most_rad), most_rad)
        self.resets += abs(left_rad) > _RESET_RAD
        if abs(left_rad) > _STEADY_RAD:
            self._turned_s = time_s
        return anchor._replace(turn_rad=anchor.turn_rad + left_rad)
