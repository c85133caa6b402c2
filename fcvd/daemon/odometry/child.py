"""The odometer's process. Its argument is a socket, on which orders come and fixes go back.

It ends when the socket closes. It outlives a signal to the daemon's group, since the vehicle
needs a pose while it brakes.
"""

import contextlib
import pickle
import signal
import socket
import sys
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from fcvd.arrays import Floats
from fcvd.odometry.deskew import DOUBT_BITS
from fcvd.odometry.lio.messages import Aid, Fix, LidarFrame, Seed
from fcvd.odometry.lio.odometer import Odometer, warm_up
from fcvd_drivers.mid360.packets import POINT, SHOTS
from fcvd_drivers.mid360.stream import Shots


class Order(NamedTuple):
    end_s: float
    shots: Shots
    imu: Floats
    aid: Aid | None
    seed: Seed | None  # starts a new odometer; the first order needs one
    nearest_m: float


class OrderTaker:
    _odometer: Odometer

    def step(self, order: Order) -> Fix:
        """The fix comes without its points."""
        if order.seed:
            self._odometer = Odometer(order.seed, order.nearest_m)
        records = order.shots.rows.view(POINT).ravel()
        points_m = np.column_stack([records[axis] for axis in "xyz"]) * 1e-3
        points_m[records["tag"] & DOUBT_BITS != 0] = 0.0
        times_s = order.shots.times_s.repeat(SHOTS)
        fix = self._odometer.step(LidarFrame(order.end_s, points_m, times_s, order.imu, order.aid))
        return replace(fix, points_m=np.empty((0, 3)))


def serve(descriptor: str) -> None:
    warm_up()
    taker, answer = OrderTaker(), None
    with contextlib.suppress(EOFError, ConnectionError, pickle.UnpicklingError):
        link = socket.socket(fileno=int(descriptor))
        orders = link.makefile("rb")
        while True:
            link.sendall(pickle.dumps(answer))
            answer = taker.step(pickle.load(orders))


if __name__ == "__main__":
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, signal.SIG_IGN)
    serve(*sys.argv[1:])
