"""Numbers the point packets, counts the lost ones and puts them on the host's clock."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fcvd_drivers.mid360.packets import PERIOD_NS, ImuPacket, Packets

PERIOD_S = PERIOD_NS / 1e9

_WRAP = 1 << 16
_SLACK = 10  # packets by which the counter and the time stamps may disagree
_LATEST = 256  # a packet that is later than this many others stays lost
_DRIFT = 1e-3  # how fast the offset may grow: well above any crystal's error
_TRANSIT_S = 0.02
_G_MPS2 = 9.80665
_OLDEST_IMU_S = 5.0  # longer than the receive buffer lasts


class Shots(NamedTuple):
    """Point packets, in the order they came."""

    times_s: NDArray[np.float64]  # (n,): the middle of each, on the host's clock
    rows: NDArray[np.uint8]  # as in `Packets`


class PointStream:
    """The offset between the clocks is the smallest recent one, since a packet can only be late.

    While the counter and the time stamps agree, the lidar's clock has not jumped, so packets that
    waited in a buffer keep their true age.
    """

    def __init__(self) -> None:
        self.lost = 0
        self.clock_jumps = 0
        self._counter = self._time_ns = 0  # of the furthest packet
        self._sync: int | None = None
        self._missing: set[int] = set()  # their counters
        self._epoch_ns = 0  # keeps PTP times, which count from 1970, within a float's precision
        self._offset_s = math.inf
        self._heard_s = 0.0

    def take(self, packets: Packets, previous_poll_s: float, now_s: float) -> Shots:
        headers = packets.headers
        counters, times_ns, syncs = headers["counter"], headers["time_ns"], headers["sync"]
        count = len(headers)
        self._offset_s += _DRIFT * (now_s - self._heard_s)
        silence_s, self._heard_s = now_s - self._heard_s, now_s
        steps = np.arange(1, count + 1)
        if (
            (syncs == self._sync).all()
            and (counters == (self._counter + steps) % _WRAP).all()
            and np.abs(times_ns - steps * PERIOD_NS - self._time_ns).max() < _SLACK * PERIOD_NS
        ):
            self._counter, self._time_ns = int(counters[-1]), int(times_ns[-1])
            return Shots(self._on_host_clock(times_ns, now_s), packets.rows)

        times_s = np.empty(count)
        fresh = np.ones(count, np.bool_)
        start = 0
        for i, (counter, time_ns, sync) in enumerate(
            zip(counters.tolist(), times_ns.tolist(), syncs.tolist(), strict=True)
        ):
            step = self._step(counter, time_ns, silence_s) if sync == self._sync else None
            if step is None:
                times_s[start:i] = self._on_host_clock(times_ns[start:i], now_s)
                start = i
                self._start_again(counter, time_ns, sync, previous_poll_s, now_s)
            elif step > 0:
                self._advance(step, counter, time_ns)
            elif step > -_LATEST and counter in self._missing:
                self._missing.remove(counter)
                self.lost -= 1
            else:
                fresh[i] = False
        times_s[start:] = self._on_host_clock(times_ns[start:], now_s)
        return Shots(times_s[fresh], packets.rows[fresh])

    def timed(self, imu: list[ImuPacket], now_s: float) -> NDArray[np.float64]:
        """(n, 7): the time on the points' clock, rad/s, then m/s². Samples from the other side
        of a jump of the clock are left out."""
        rows = np.array(
            [((ns - self._epoch_ns) / 1e9 + self._offset_s, *gyro, *g) for ns, gyro, g in imu]
        ).reshape(-1, 7)
        rows[:, 4:] *= _G_MPS2
        return rows[(rows[:, 0] > now_s - _OLDEST_IMU_S) & (rows[:, 0] < now_s + _TRANSIT_S)]

    def _step(self, counter: int, time_ns: int, silence_s: float) -> int | None:
        """How many packets on from the furthest this one is; None if the stream broke."""
        by_time = round((time_ns - self._time_ns) / PERIOD_NS)
        excess = (by_time - (counter - self._counter) + _WRAP // 2) % _WRAP - _WRAP // 2
        plausible = abs(by_time) < _WRAP // 2 + silence_s / PERIOD_S
        return by_time - excess if plausible and abs(excess) <= _SLACK else None

    def _advance(self, step: int, counter: int, time_ns: int) -> None:
        if step > 1:
            self.lost += step - 1
            self._missing = {old for old in self._missing if (counter - old) % _WRAP < _LATEST}
            self._missing.update((counter - back) % _WRAP for back in range(1, min(step, _LATEST)))
        self._counter, self._time_ns = counter, time_ns

    def _start_again(
        self, counter: int, time_ns: int, sync: int, previous_poll_s: float, now_s: float
    ) -> None:
        time_s = (time_ns - self._epoch_ns) / 1e9 + self._offset_s
        if sync != self._sync or not previous_poll_s - _TRANSIT_S <= time_s <= now_s:
            self.clock_jumps += self._sync is not None
            self._epoch_ns, self._offset_s = time_ns, math.inf
        self._counter, self._time_ns, self._sync = counter, time_ns, sync
        self._missing.clear()

    def _on_host_clock(self, times_ns: NDArray[np.int64], now_s: float) -> NDArray[np.float64]:
        starts_s = (times_ns - self._epoch_ns) / 1e9
        if len(starts_s):
            self._offset_s = min(self._offset_s, now_s - float(starts_s.max()) - PERIOD_S)
        return starts_s + (self._offset_s + PERIOD_S / 2)
