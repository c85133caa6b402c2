"""Keeps an odometer running off the setpoint loop, and starts another if it dies or hangs."""

import asyncio
import pickle
import socket
import subprocess
import sys
from functools import partial
from typing import Any

import structlog

from fcvd.daemon.host import Executor, Host
from fcvd.daemon.observer import Observer
from fcvd.daemon.odometry import child
from fcvd.daemon.odometry.child import Order, OrderTaker
from fcvd.odometry.lio.messages import Fix

_START_UP_S, _HUNG_S = 120.0, 2.0
_PAUSE_S = 0.2
_VIRTUAL_START_S = 1.0

log = structlog.get_logger()


class OdometerProcess:
    """Its calls block, so they belong on the odometry's thread."""

    def __init__(self) -> None:
        self._link, theirs = socket.socketpair()
        with theirs:
            command = [sys.executable, "-m", child.__name__, str(theirs.fileno())]
            null = subprocess.DEVNULL
            self._process = subprocess.Popen(
                command, stdin=null, stdout=null, pass_fds=[theirs.fileno()]
            )
        self._answers = self._link.makefile("rb")

    def start(self) -> None:
        self._link.settimeout(_START_UP_S)
        pickle.load(self._answers)
        self._link.settimeout(_HUNG_S)

    def step(self, order: Order) -> Any:
        self._link.sendall(pickle.dumps(order))
        return pickle.load(self._answers)

    def close(self) -> None:
        self._process.kill()
        self._process.wait()
        self._answers.close()
        self._link.close()


class InlineOdometer:
    """For the virtual clock, where an order lasts as long as the work that it counts."""

    def __init__(self, executor: Executor) -> None:
        self._executor, self._taker = executor, OrderTaker()

    def start(self) -> None:
        self._executor.charge(_VIRTUAL_START_S)

    def step(self, order: Order) -> Fix:
        fix = self._taker.step(order)
        self._executor.charge(fix.work_s)
        return fix

    def close(self) -> None:
        """There is nothing to end."""


class Runner(Observer):
    def __init__(self, host: Host) -> None:
        self.is_up = False
        self.crashes = 0
        self._host = host
        self._orders: asyncio.Queue[Order] = asyncio.Queue()
        self._busy = False
        self._fix: Fix | None = None

    @property
    def is_free(self) -> bool:
        return self.is_up and not self._busy

    def submit(self, order: Order) -> None:
        self._busy = True
        self._orders.put_nowait(order)

    def take(self) -> Fix | None:
        fix, self._fix = self._fix, None
        return fix

    async def run(self) -> None:
        while True:
            try:
                await self._serve()
            except Exception as error:
                log.error("the odometer has stopped", error=repr(error))
            self.is_up, self.crashes = False, self.crashes + 1
            await asyncio.sleep(_PAUSE_S * min(self.crashes, 10))

    async def _serve(self) -> None:
        executor = self._host.executor
        odometer = OdometerProcess() if self._host.wall_clock else InlineOdometer(executor)
        try:
            await executor.run("odometry", odometer.start)
            self.is_up = True
            while True:
                self._busy = False
                order = await self._orders.get()
                self._fix = await executor.run("odometry", partial(odometer.step, order))
        finally:
            odometer.close()
