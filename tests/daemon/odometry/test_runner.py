"""The odometer in its real process."""

import asyncio
import contextlib
import os
import signal

import numpy as np

from fcvd.daemon.host import Host
from fcvd.daemon.odometry import runner
from fcvd.daemon.odometry.child import Order
from fcvd.odometry.lio.messages import NO_IMU, Seed
from fcvd.odometry.lio.odometer import warm_up
from fcvd_drivers.mid360.packets import POINT, SHOTS
from fcvd_drivers.mid360.stream import Shots

SHOTS_OF_NOTHING = Shots(np.zeros(1), np.zeros((1, SHOTS * POINT.itemsize), np.uint8))
ORDER = Order(0.1, SHOTS_OF_NOTHING, NO_IMU, None, Seed(np.eye(3), np.ones(3), np.zeros(3)), 0.5)


async def until(condition):
    for _ in range(12_000):
        if found := condition():
            return found
        await asyncio.sleep(0.01)
    raise TimeoutError


def test_a_process_that_dies_or_hangs_is_replaced_and_none_is_left(monkeypatch):
    started, popen = [], runner.subprocess.Popen

    def start(*args, **options):
        started.append(popen(*args, **options))
        return started[-1]

    monkeypatch.setattr(runner.subprocess, "Popen", start)
    warm_up()

    async def main():
        odometry = runner.Runner(Host())
        task = asyncio.create_task(odometry.run())
        for crashes, blow in enumerate((signal.SIGKILL, signal.SIGSTOP)):
            await until(lambda: odometry.is_free)
            os.kill(started[-1].pid, signal.SIGTERM)  # as systemd sends to the whole service
            odometry.submit(ORDER)
            assert np.allclose((await until(odometry.take)).position_m, 1)
            os.kill(started[-1].pid, blow)
            odometry.submit(ORDER)
            await until(lambda: not odometry.is_up)
            assert (odometry.crashes, odometry.take()) == (crashes + 1, None)
        task.cancel()
        with contextlib.suppress(asyncio.CancelledError):
            await task

    asyncio.run(main())
    assert len(started) >= 2 and all(process.poll() is not None for process in started)
