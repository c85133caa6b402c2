"""What the daemon runs on. Time is the running event loop's, which may be virtual."""

import asyncio
import ctypes
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from typing import Literal, Protocol, TypeVar, get_args

from fcvd_drivers.network import Network, UdpNetwork

T = TypeVar("T")
Job = Literal["map", "plan", "load", "track", "revise", "report", "distances", "odometry"]
Lane = Literal["map", "errands", "distances", "odometry"]
# Errands have no bound, and obstacle distances and poses can wait neither for them nor for a plan.
LANES: dict[Job, Lane] = {
    "map": "map",
    "plan": "map",
    "load": "errands",
    "track": "errands",
    "revise": "errands",
    "report": "errands",
    "distances": "distances",
    "odometry": "odometry",
}
_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3  # of glibc's mallopt
_LARGE_BYTES = 8 << 20


class Executor(Protocol):
    async def run(self, job: Job, work: Callable[[], T]) -> T:
        """Do `work` off the setpoint loop. Each thread takes its jobs in the order given."""

    def charge(self, seconds: float) -> None:
        """From within a job: count work done, in seconds of a development machine."""

    def now_s(self) -> float:
        """From within a job: the event loop's time."""


class ThreadExecutor:
    def __init__(self) -> None:
        self._threads = {lane: ThreadPoolExecutor(1, lane) for lane in get_args(Lane)}

    async def run(self, job: Job, work: Callable[[], T]) -> T:
        return await asyncio.get_running_loop().run_in_executor(self._threads[LANES[job]], work)

    def charge(self, seconds: float) -> None:
        """Here work takes its own time."""

    def now_s(self) -> float:
        return time.monotonic()


@dataclass(frozen=True)
class Host:
    network: Network = field(default_factory=UdpNetwork)
    executor: Executor = field(default_factory=ThreadExecutor)
    wall_clock: bool = True  # jobs run in real threads, which vie with the loop


def give_back_large_arrays() -> None:
    """By itself glibc keeps freed blocks of up to 32 MB, as each revision of a target leaves."""
    if mallopt := getattr(ctypes.CDLL(None), "mallopt", None):
        mallopt(_M_MMAP_THRESHOLD, _LARGE_BYTES)
        mallopt(_M_TRIM_THRESHOLD, 2 * _LARGE_BYTES)


def loop_time_s() -> float:
    return asyncio.get_running_loop().time()
