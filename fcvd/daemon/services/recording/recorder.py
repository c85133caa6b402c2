"""Records each flight. The hooks only queue; a thread encodes and writes."""

import asyncio
import math
import time
from collections import deque
from collections.abc import Callable
from pathlib import Path
from typing import Any

from fcvd.arrays import Floats
from fcvd.config.settings import Settings
from fcvd.coverage.gaps import Coverage
from fcvd.daemon.observer import Access, Observer, Scan
from fcvd.daemon.services.recording import topics
from fcvd.daemon.services.recording.takes import CaptureTake, RecordingTake, Take
from fcvd.daemon.services.recording.topics import Messages
from fcvd.daemon.services.storage import FlightFolder, Flights
from fcvd.flight.messages import Event, Inputs, Outputs, Severity
from fcvd.geometry.geodesy import SiteFrame
from fcvd.mapping.sweep import Sweep
from fcvd.mission.path import NominalPath
from fcvd.navigation.messages import Plan
from fcvd.target.surface import Surface

_POSE_EVERY_S = 0.095
_LIDAR_EVERY_S = 0.95
_LIDAR_POINTS = 1500
_CLOSING_S = 2.5
_TICKS_BEFORE_ARMING = 90  # odometry starts best at rest, with the motors off


class Recorder(Observer):
    def __init__(
        self, settings: Settings, flights: Flights, closed: Callable[[Path], None] = lambda _: None
    ) -> None:
        """`closed` gets each finished file, in the thread that wrote it."""
        self._settings, self._flights, self._closed = settings, flights, closed
        self._daemon: Access | None = None
        self._take: RecordingTake | None = None
        self._capture: CaptureTake | None = None
        self._takes: list[Take[Any, Any]] = []  # those whose end has yet to be looked at
        self._disarmed = True
        self._scan: Scan | None = None
        self._revised: tuple[NominalPath, Surface] | None = None
        self._last_step: tuple[Inputs, Outputs] | None = None
        self._early_events: deque[Event] = deque(maxlen=10)
        self._early_datagrams: deque[tuple[float, list[bytes]]] = deque(maxlen=_TICKS_BEFORE_ARMING)
        self._now_s = self._posed_s = self._swept_s = -math.inf

    async def run(self) -> None:
        try:
            await asyncio.Event().wait()
        finally:
            self._end()
            deadline_s = time.monotonic() + _CLOSING_S
            for take in self._takes:  # no step is left that this could delay
                take.thread.join(max(deadline_s - time.monotonic(), 0))

    def on_start(self, daemon: Access) -> None:
        self._daemon = daemon

    def on_step(self, inputs: Inputs, outputs: Outputs) -> None:
        self._now_s, flight = inputs.time_s, self._flights.current
        if self._take and self._disarmed:  # a step late, to take in the last step's events
            self._end()
        self._disarmed = flight is None
        if flight and not self._take:
            self._begin(flight)
        self._put(topics.step(inputs, outputs))
        if self._now_s - self._posed_s >= _POSE_EVERY_S:
            self._posed_s = self._now_s
            self._put(topics.camera(inputs, SiteFrame(self._scan.origin) if self._scan else None))
        self._last_step = inputs, outputs
        self._report_failures()

    def on_event(self, event: Event) -> None:
        if self._take:
            self._take.put(event.time_s, topics.event(event))
        else:
            if event.code in ("ready", "not_ready"):  # what came before a verdict is out of date
                self._early_events.clear()
            self._early_events.append(event)

    def on_scan(self, scan: Scan | None) -> None:
        self._scan, self._revised = scan, None
        if scan:
            self._put(topics.scan(scan))

    def on_retarget(self, path: NominalPath, target: Surface) -> None:
        self._revised = path, target  # a learnt target changes too often to record each time

    def on_lidar_datagrams(self, time_s: float, datagrams: list[bytes]) -> None:
        if self._capture:
            self._capture.put(time_s, datagrams)
        elif self._settings.recording.raw_lidar:
            self._early_datagrams.append((time_s, datagrams))

    def on_sweep(self, time_s: float, sweep: Sweep, wall_s: float) -> None:
        if time_s - self._swept_s >= _LIDAR_EVERY_S:
            self._swept_s = time_s
            stride = len(sweep.points_enu_m) // _LIDAR_POINTS + 1 | 1  # odd, to mix the four beams
            self._put(topics.lidar(sweep.points_enu_m[::stride].copy()))

    def on_plan(self, time_s: float, plan: Plan) -> None:
        self._put(topics.plan(plan))

    def on_result(self, time_s: float, coverage: Coverage | None, obstacles_enu_m: Floats) -> None:
        if self._scan and self._revised:
            self._put(topics.scan(self._scan, self._revised))
        self._put(topics.result(coverage, obstacles_enu_m))

    def _put(self, messages: Messages) -> None:
        if self._take:
            self._take.put(self._now_s, messages)

    def _begin(self, flight: FlightFolder) -> None:
        self._take = RecordingTake(flight, self._settings, self._now_s, self._closed)
        self._takes.append(self._take)
        if self._scan:
            self._put(topics.scan(self._scan))
        while self._early_events:
            self._put(topics.event(self._early_events.popleft()))
        if self._last_step:  # a replay starts from a step on the ground
            self._put(topics.step(*self._last_step))
        if self._settings.recording.raw_lidar:
            self._capture = CaptureTake(flight, self._settings, self._now_s)
            self._takes.append(self._capture)
            while self._early_datagrams:
                self._capture.put(*self._early_datagrams.popleft())

    def _end(self) -> None:
        for take in self._takes:
            take.end()
        self._take = self._capture = None

    def _report_failures(self) -> None:
        for take in [take for take in self._takes if take.failure or not take.thread.is_alive()]:
            self._takes.remove(take)
            if take.failure and self._daemon:
                text = f"{take.title} stopped: {take.failure}"
                self._daemon.tell(Event(self._now_s, "recording_stopped", text, Severity.WARNING))
