"""The devices as the loop uses them. A lidar or gimbal that raises counts as a silent one."""

import time

from fcvd.daemon.devices.gimbal import GimbalControl, GimbalHealth
from fcvd.daemon.devices.lidar import LidarFeed, LidarHealth
from fcvd.daemon.guard import Guard
from fcvd.flight.faults import Fault
from fcvd.flight.messages import Vector
from fcvd.odometry.deskew import RawSweep
from fcvd.odometry.estimate import rotation
from fcvd.odometry.poses import Quaternion
from fcvd_drivers.mavlink.autopilot import Autopilot

_RAISED = "its driver fails; see the log"
_NO_LIDAR = LidarHealth(True, _RAISED, (), (), "unknown", None, None, 0, 0, 0)
_NO_GIMBAL = GimbalHealth(True, False, _RAISED, None, 0, 0, 0)


class Devices:
    """Health and pitch are those of the last poll, so reading them cannot raise."""

    def __init__(
        self, autopilot: Autopilot, lidar: LidarFeed, gimbal: GimbalControl, guard: Guard
    ) -> None:
        self.autopilot = autopilot
        self.lidar_health, self.gimbal_health = lidar.health, gimbal.health
        self.gimbal_pitch_rad: float | None = None
        self._lidar, self._gimbal, self._guard = lidar, gimbal, guard
        self._lidar_wall_s = 0.0

    def point_gimbal(self, now_s: float, pitch_rad: float | None) -> None:
        self.gimbal_health, self.gimbal_pitch_rad = _NO_GIMBAL, None
        with self._guard(Fault.GIMBAL_SILENT):
            self._gimbal.poll(now_s, pitch_rad)
            self.gimbal_health, self.gimbal_pitch_rad = self._gimbal.health, self._gimbal.pitch_rad

    def add_pose(self, time_s: float, position_enu_m: Vector, wxyz: Quaternion) -> None:
        start_s = time.perf_counter()
        with self._guard(Fault.LIDAR_SILENT):
            self._lidar.add_pose(time_s, position_enu_m, rotation(wxyz))
        self._lidar_wall_s += time.perf_counter() - start_s

    def forget_poses(self) -> None:
        with self._guard(Fault.LIDAR_SILENT):
            self._lidar.forget_poses()

    def lidar_datagrams(self) -> list[bytes]:
        """Those that the last call of `sweeps` found."""
        return self._lidar.take_datagrams()

    def sweeps(self, now_s: float) -> list[tuple[RawSweep, float]]:
        """Each comes with the wall time that it has taken so far."""
        start_s = time.perf_counter()
        sweeps: list[RawSweep] = []
        self.lidar_health = _NO_LIDAR
        with self._guard(Fault.LIDAR_SILENT):
            sweeps = self._lidar.poll(now_s)
            self.lidar_health = self._lidar.health
        self._lidar_wall_s += time.perf_counter() - start_s
        if not sweeps:
            return []
        share_s, self._lidar_wall_s = self._lidar_wall_s / len(sweeps), 0.0
        return [(sweep, share_s) for sweep in sweeps]
