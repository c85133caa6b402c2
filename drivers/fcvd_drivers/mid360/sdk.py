"""The lidar through Livox-SDK2, in a child process that is started again if it dies or hangs.

The SDK broadcasts every second, and its binding tells nothing of the lidar's condition.
"""

import contextlib
import fcntl
import importlib.util
import json
import math
import os
import subprocess
import sys

import numpy as np
from numpy.typing import NDArray

from fcvd_drivers.mid360.driver import Clock, Intake, LidarStatus
from fcvd_drivers.mid360.stream import Shots
from fcvd_drivers.network import Address

_PIPE_BYTES = 1 << 20  # the most that a user may ask for: a third of a second of points
_RESTART_S = 1.0
_START_UP_S = 10.0
_HUNG_S = 3.0
_PORTS = ("cmd_data_port", "push_msg_port", "point_data_port", "imu_data_port", "log_data_port")


def is_installed() -> bool:
    return importlib.util.find_spec("livox_sdk") is not None


class SdkLidar:
    def __init__(self, lidar: Address, host: Address, clock: Clock | None = None) -> None:
        self.status = LidarStatus()
        self._intake = Intake(self.status, clock)
        self._configuration = _configuration(lidar, host)
        self._child: subprocess.Popen[bytes] | None = None
        self._pipe = -1
        self._due_s = -math.inf  # to start the child, or to give up on it

    def poll(self, now_s: float, wanted: bool = True) -> Shots | None:
        if self._child is None:
            if now_s >= self._due_s:
                self._start(now_s)
            return None
        shots = self._intake.take(*self._read(), now_s, wanted)
        if shots:
            self._due_s, self.status.problem = now_s + _HUNG_S, None
        if (code := self._child.poll()) is not None:
            self._let_go()
            self._due_s = now_s + _RESTART_S
            self.status.problem = (
                "Livox-SDK2 cannot start; check lidar.host_address and its ports"
                if code == 1
                else f"Livox-SDK2 ended with status {code}"
            )
        elif now_s >= self._due_s:
            self._child.kill()
        return shots

    def imu(self) -> NDArray[np.float64]:
        return self._intake.imu()

    def close(self) -> None:
        if self._child:
            self._child.kill()
            self._let_go()

    def _start(self, now_s: float) -> None:
        self._pipe, theirs = os.pipe2(os.O_NONBLOCK | os.O_CLOEXEC)
        with contextlib.suppress(OSError):
            fcntl.fcntl(theirs, fcntl.F_SETPIPE_SZ, _PIPE_BYTES)
        command = [sys.executable, "-m", f"{__name__}_child", self._configuration, str(theirs)]
        try:
            # In a session of its own, so that it outlives Ctrl-C while the vehicle brakes.
            self._child = subprocess.Popen(
                command,
                stdin=subprocess.PIPE,
                stdout=subprocess.DEVNULL,
                pass_fds=[theirs],
                start_new_session=True,
            )
            self._due_s = now_s + _START_UP_S
        except OSError as error:
            os.close(self._pipe)
            self._due_s = now_s + _RESTART_S
            self.status.problem = f"Livox-SDK2 cannot start: {error.strerror}"
        finally:
            os.close(theirs)

    def _let_go(self) -> None:
        assert self._child
        self._child.communicate()
        os.close(self._pipe)
        self._child = None

    def _read(self) -> tuple[list[bytes], list[bytes]]:
        """Point and IMU packets. One read takes the whole pipe, so it cuts none."""
        try:
            data = os.read(self._pipe, _PIPE_BYTES)
        except BlockingIOError:
            data = b""
        points: list[bytes] = []
        imu: list[bytes] = []
        at = 0
        while at < len(data):
            end = at + int.from_bytes(data[at + 1 : at + 3], "little")
            (points if data[at + 10] else imu).append(data[at:end])
            at = end
        return points, imu


def _configuration(lidar: Address, host: Address) -> str:
    def ports(first: int) -> dict[str, int]:
        return {name: first + 100 * i for i, name in enumerate(_PORTS)}

    ends = {
        "lidar_net_info": ports(lidar[1]),
        "host_net_info": [{"host_ip": host[0], "lidar_ip": [lidar[0]], **ports(host[1])}],
    }
    return json.dumps(ends)
