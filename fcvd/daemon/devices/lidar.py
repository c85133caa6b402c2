"""Joins the lidar's packets to the vehicle's poses, and watches the lidar's health."""

import math
from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import takewhile

import numpy as np

from fcvd.arrays import Floats
from fcvd.config.devices import Lidar
from fcvd.daemon.devices.returns import ReturnCounter, Returns
from fcvd.errors import InputError
from fcvd.odometry.deskew import SWEEP_S, RawSweep, mount_of
from fcvd_drivers.mid360 import sdk
from fcvd_drivers.mid360.condition import HOT
from fcvd_drivers.mid360.driver import Clock, Mid360, Source
from fcvd_drivers.mid360.stream import Shots
from fcvd_drivers.network import Network

_SILENT_S = 0.5
_HISTORY_S = 3.0  # longer than the receive buffer lasts
_WAIT_S = 0.3  # for the packets and the pose that close a sweep
_GRAVITY_SMOOTHING_S = 1.0
_MOUNT_TOLERANCE_DEG = 5.0


@dataclass(frozen=True)
class LidarHealth:
    silent: bool  # no point is younger than half a second
    problem: str | None  # why it cannot be reached or set up
    errors: tuple[str, ...]  # its own fault reports: do not trust its points
    warnings: tuple[str, ...]
    state: str
    temperature_c: float | None
    # Between gravity as its IMU feels it and as the mount setting predicts. Acceleration adds to
    # it, so judge it at rest. None until both IMU data and a pose have come.
    mount_error_deg: float | None
    lost: int
    malformed: int
    foreign: int
    stranger: str | None = None  # another address that is sending to our ports
    returns: Returns | None = None  # None until points have come

    @property
    def answers(self) -> bool:
        return self.state != "unknown"

    @property
    def hot(self) -> bool:
        """It still ranges, but will stop if it gets hotter."""
        return HOT in self.warnings

    @property
    def mount_wrong(self) -> bool:
        return (self.mount_error_deg or 0.0) > _MOUNT_TOLERANCE_DEG


class LidarFeed:
    """Polled on the control loop. The heavy half, `RawSweep.place`, is left to the worker."""

    def __init__(
        self, settings: Lidar, vehicle_radius_m: float, network: Network, clock: Clock | None = None
    ) -> None:
        self.tap: Callable[[Shots, Floats], None] | None = None  # gets points and IMU at once
        self._source = _open(settings, network, clock)
        self.mount = mount_of(settings.mount_deg, settings.offset_m, vehicle_radius_m)
        self._counter = ReturnCounter(self.mount)
        self._poses: deque[tuple[float, ...]] = deque()  # the time, then a (3, 4) pose
        self._pending: list[Shots] = []
        self._cut_s = self._newest_s = -math.inf
        self._now_s = self._felt_s = 0.0
        self._up_enu: Floats | None = None

    def add_pose(
        self, time_s: float, position_enu_m: Sequence[float], rotation: Sequence[Sequence[float]]
    ) -> None:
        """Give the airframe's pose at the time it was measured, on the clock that `poll` gets.

        The columns of `rotation` are its forward, left and up axes in the site frame.
        """
        east, north, up = position_enu_m
        row = time_s, *rotation[0], east, *rotation[1], north, *rotation[2], up
        if (self._poses and time_s <= self._poses[-1][0]) or not math.isfinite(sum(row)):
            return
        self._poses.append(row)
        while time_s - self._poses[0][0] > _HISTORY_S:
            self._poses.popleft()

    def forget_poses(self) -> None:
        """Call when the estimate jumps, so that no point is placed between the two frames."""
        self._poses.clear()

    def poll(self, now_s: float) -> list[RawSweep]:
        """The sweeps that are complete, oldest first. Call at 20 Hz or more."""
        self._now_s = now_s
        posed_s = self._poses[-1][0] if self._poses else -math.inf
        due = self._cut_s + SWEEP_S <= max(posed_s, now_s - _WAIT_S)
        if shots := self._source.poll(now_s, due or self.tap is not None):
            if self.tap:
                self.tap(shots, self._source.imu())
            if not self._pending:
                self._cut_s = max(self._cut_s, float(shots.times_s.min()), now_s - _HISTORY_S)
            self._pending.append(shots)
            self._counter.take(shots, now_s)
            self._newest_s = max(self._newest_s, float(shots.times_s.max()))
        if not due:
            return []
        self._feel_gravity()
        ready_s = max(min(self._newest_s, posed_s), now_s - _WAIT_S)
        sweeps = []
        while self._pending and self._cut_s + SWEEP_S <= ready_s:
            self._cut_s = max(self._cut_s + SWEEP_S, now_s - _HISTORY_S)
            if sweep := self._cut():
                sweeps.append(sweep)
        return sweeps

    def take_datagrams(self) -> list[bytes]:
        """The point and IMU packets that the last poll found."""
        status = self._source.status
        datagrams, status.datagrams = status.datagrams, []
        return datagrams

    @property
    def health(self) -> LidarHealth:
        status, condition = self._source.status, self._source.status.condition
        error_deg = None
        if self._up_enu is not None:
            east, north, up = self._up_enu
            error_deg = math.degrees(math.atan2(math.hypot(east, north), up))
        return LidarHealth(
            self._now_s - self._newest_s > _SILENT_S,
            status.problem,
            condition.errors,
            condition.warnings,
            condition.state,
            condition.temperature_c,
            error_deg,
            status.lost,
            status.malformed,
            status.foreign,
            status.stranger,
            self._counter.returns,
        )

    def close(self) -> None:
        self._source.close()

    def _cut(self) -> RawSweep | None:
        taken, left = [], []
        for shots in self._pending:
            early = shots.times_s < self._cut_s
            count = np.count_nonzero(early)
            in_order = early[:count].all()  # then nothing need be copied
            head, tail = (slice(count), slice(count, None)) if in_order else (early, ~early)
            if count:
                taken.append(Shots(shots.times_s[head], shots.rows[head]))
            if count < len(early):
                left.append(Shots(shots.times_s[tail], shots.rows[tail]))
        self._pending = left
        since_s = self._cut_s - SWEEP_S - _WAIT_S
        near = list(takewhile(lambda row: row[0] > since_s, reversed(self._poses)))
        if not taken or len(near) < 2:
            return None
        return RawSweep(self._cut_s, tuple(taken), np.array(near[::-1]), self.mount)

    def _feel_gravity(self) -> None:
        elapsed_s, self._felt_s = self._now_s - self._felt_s, self._now_s
        felt_g = self._source.status.acceleration_g
        if felt_g is None or not self._poses or self._now_s - self._poses[-1][0] > _WAIT_S:
            return
        up_enu = np.reshape(self._poses[-1][1:], (3, 4))[:, :3] @ (self.mount.rotation @ felt_g)
        if self._up_enu is None:
            self._up_enu = up_enu
        self._up_enu += (up_enu - self._up_enu) * min(elapsed_s / _GRAVITY_SMOOTHING_S, 1.0)


def _open(settings: Lidar, network: Network, clock: Clock | None) -> Source:
    lidar = settings.address, settings.command_port
    host = settings.host_address, settings.host_port
    if settings.backend == "udp":
        return Mid360(network, lidar, host, clock)
    if not sdk.is_installed():
        raise InputError('lidar.backend is "sdk", which needs install.sh --livox, or fcvd[livox]')
    return sdk.SdkLidar(lidar, host, clock)
