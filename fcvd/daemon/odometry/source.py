"""The lidar as a source of the pose: what the loop calls, and what it is told."""

import math
from collections.abc import Iterator

from fcvd.config.settings import Settings
from fcvd.daemon.devices.guarded import Devices
from fcvd.daemon.devices.lidar import LidarFeed
from fcvd.daemon.host import Host
from fcvd.daemon.observer import Observer
from fcvd.daemon.odometry.feed import PoseFeed
from fcvd.daemon.odometry.locator import WANDER_M, Locator
from fcvd.daemon.odometry.runner import Runner
from fcvd.daemon.odometry.sighting import Sighting
from fcvd.daemon.odometry.start import StartPlace, start_place
from fcvd.daemon.preflight.finding import Finding, Level
from fcvd.flight.faults import Fault
from fcvd.odometry.corrected import CorrectedEstimate
from fcvd.odometry.lio.messages import Fix
from fcvd_drivers.mavlink.outside_pose import PoseLink

_STALE_S = 1.0  # the IMU alone carries a pose no further
_WEAK_S, _STARTING_S = 1.0, 3.0
_TELL_S = 2.0
_APART_M = 3.0
_RESTART_S = 5.0  # of the daemon, in flight
_INERTIAL_MPS2 = 0.1  # how an autopilot with no source strays


class LidarOdometry:
    """`origin` is the site's, if the settings or the model give one."""

    def __init__(
        self,
        settings: Settings,
        origin: tuple[float, float, float] | None,
        host: Host,
        devices: Devices,
        lidar: LidarFeed,
    ) -> None:
        self.estimate = CorrectedEstimate(devices.add_pose)
        self._settings, self._origin, self._autopilot = settings.odometry, origin, devices.autopilot
        self._runner, self._link = Runner(host), PoseLink(devices.autopilot)
        state, mount = devices.autopilot.state, lidar.mount
        self._locator = Locator(self._settings, state, self.estimate, self._runner, mount)
        self._feed = PoseFeed(self._link, self.estimate, self._locator.frames, mount)
        lidar.tap = self._locator.frames.add
        self.observers: list[Observer] = [self._runner]
        if settings.target.align and not settings.target.is_learnt:
            self.observers.append(Sighting(self._locator, host.executor))
        self._feeds = self._settings.mode == "feed"
        self._start: StartPlace | None = None
        self._posed: Fix | None = None  # the last that was tied to the site
        self._doubt_m = 0.0  # of the tie
        self._lost = False  # in flight, with nothing to fall back on
        self._crashes, self._crashed_s, self._down_s = 0, -math.inf, 0.0

    def update(self, now_s: float) -> None:
        """Call after the lidar has been polled."""
        locator, anchor = self._locator, self.estimate.anchor
        if self._feeds and not locator.has_flown:
            self._start = start_place(self._settings, self._origin, self._autopilot)
        locator.update(self._start, now_s)
        if not self._runner.is_up:
            self._down_s = now_s
        if self._crashes != self._runner.crashes:
            self._crashes, self._crashed_s = self._runner.crashes, now_s
        if self.estimate.anchor and locator.fix:
            if anchor is None and locator.has_flown:
                self._add_doubt(locator.fix.time_s)
            self._posed = locator.fix
        if self._feeds:
            self._serve_autopilot(now_s)
        elif not self._autopilot.state.armed:  # it is tied anew
            self._doubt_m = 0.0

    def faults(self, now_s: float) -> set[Fault]:
        armed = self._autopilot.state.armed
        is_unfed = self._feeds and not self._is_fed(now_s)
        # After a restart in the air there was no pose to lose, and the scan may yet resume.
        self._lost |= self._is_stranded(now_s) and math.isfinite(self._feed.sent_s)
        is_weak = is_unfed or now_s - self._locator.held_s > _WEAK_S
        checks = (
            (Fault.ODOMETRY_STOPPED, now_s - self._crashed_s < _TELL_S),
            (Fault.ODOMETRY_WEAK, armed and is_weak and self._can_fall_back),
            (Fault.ODOMETRY_LOST, (armed and self._lost) or self._is_stranded(now_s)),
            (Fault.IMU_POOR, armed and self._locator.imu_is_poor),
        )
        return {fault for fault, found in checks if found}

    def drift_m(self, now_s: float) -> float | None:
        """A standard deviation; None while the pose is only the autopilot's."""
        posed = self._posed if self._is_posed(now_s) else None
        return math.hypot(posed.sigma_m, self._doubt_m) if posed else None

    def findings(self, now_s: float) -> Iterator[Finding]:
        """In the air, only what bars a take-over."""
        if self._lost:
            text = "the pose was lost in flight; put the vehicle at its start, and restart fcvd"
            yield Finding("odometry", Level.PROBLEM, text)
        elif self._is_stranded(now_s):
            yield Finding("odometry", Level.PROBLEM, "no pose from the lidar, and no GNSS")
        elif not self._autopilot.state.armed:
            yield from self._on_the_ground(now_s)

    def _on_the_ground(self, now_s: float) -> Iterator[Finding]:
        """In "correct" the autopilot flies by itself, so most only warn."""
        fix, start = self._locator.fix, self._start
        level = Level.PROBLEM if self._feeds else Level.WARNING
        is_held = self._is_posed(now_s) and now_s - self._locator.held_s < _WEAK_S
        flaws = sorted(flaw.value for flaw in fix.flaws) if fix else []
        if not is_held and now_s - self._down_s < _STARTING_S:
            yield Finding("odometry", Level.PROBLEM, "the odometry is starting")
        elif self._feeds and start is None and not self._locator.has_flown:
            text = "no GNSS and no start; upload a mission, or set odometry.start_m"
            yield Finding("odometry", Level.PROBLEM, text)
        elif flaws and (not is_held or self._locator.imu_is_poor):
            yield Finding("odometry", level, f"no pose from the lidar: {', '.join(flaws)}")
        elif not is_held:
            yield Finding("odometry", level, "no pose from the lidar; if this lasts, restart fcvd")
        elif (
            self._feeds and self._autopilot.state.has_position and self.estimate.adrift_m > _APART_M
        ):
            text = "the autopilot's position is not the lidar's; see `fcvd check`, or reboot it"
            yield Finding("odometry", Level.PROBLEM, text)
        elif start and start.item is not None and not self._locator.has_flown:
            text = f"no GNSS, so the vehicle must stand under item {start.item} of the mission"
            yield Finding("odometry", Level.WARNING, text)

    @property
    def _can_fall_back(self) -> bool:
        return not self._feeds or self._link.has_fallback

    def _is_posed(self, now_s: float) -> bool:
        return bool(self.estimate.anchor and self._posed and now_s - self._posed.time_s < _STALE_S)

    def _is_fed(self, now_s: float) -> bool:
        return self._is_posed(now_s) and now_s - self._feed.sent_s < _STALE_S

    def _is_stranded(self, now_s: float) -> bool:
        return self._autopilot.state.armed and not (self._can_fall_back or self._is_fed(now_s))

    def _add_doubt(self, time_s: float) -> None:
        """A new odometer goes on from where the autopilot has carried the pose meanwhile."""
        last = self._posed
        gap_s, last_m = (time_s - last.time_s, last.sigma_m) if last else (_RESTART_S, 0.0)
        stray_m = WANDER_M * gap_s**0.5 if self._can_fall_back else _INERTIAL_MPS2 * gap_s**2 / 2
        self._doubt_m = math.hypot(self._doubt_m, last_m, stray_m)

    def _serve_autopilot(self, now_s: float) -> None:
        anchor = self.estimate.anchor
        if self._start:
            self._link.offer_origin(self._start.place, now_s)
        if self._is_posed(now_s) and anchor and self._posed:
            self._feed.send(self._posed, anchor, self._doubt_m, self._locator.resets, now_s)
        self._link.choose_source(self._is_fed(now_s), now_s)
