"""What the simulator learns from the daemon. Notes are plain data, so they can cross a pipe."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, TextIO

import structlog

from fcvd.arrays import Floats
from fcvd.coverage.gaps import Coverage
from fcvd.daemon.observer import Observer, Status
from fcvd.flight.faults import FAULTS, Action, Fault
from fcvd.flight.messages import Event, Inputs, Outputs
from fcvd.mapping.sweep import Sweep
from fcvd.navigation.messages import Plan

Note = dict[str, Any]
_POSE_S = 0.19  # every sixth tick
_DISOWNED = {Fault.POSE_STALE, Fault.POSITION_LOST, Fault.ODOMETRY_LOST}


@dataclass
class Log:
    phase: str = "idle"
    scanning: bool = False
    ready: bool = False
    verdict: str = "the daemon did not start"
    culprit: str = ""  # the part that the verdict blames
    progress: float = 0.0
    coverage: float | None = None  # in percent
    gaps: list[Note] = field(default_factory=list)
    events: list[Note] = field(default_factory=list)
    latency_ms: list[float] = field(default_factory=list)
    map_ms: list[float] = field(default_factory=list)
    poses: list[tuple[float, ...]] = field(default_factory=list)  # the time, and its position

    def take(self, note: Note) -> None:
        for name, value in note.items():
            if name in ("events", "latency_ms", "map_ms", "poses"):
                getattr(self, name).append(value)
            elif value is not None:
                setattr(self, name, value)

    def has(self, code: str) -> bool:
        return any(event["code"] == code for event in self.events)

    def handed_back(self) -> str | None:
        """The code of the daemon's last reason to give up control, unless it took over again."""
        reasons = {fault.value for fault, to in FAULTS.items() if to.action >= Action.HAND_BACK}
        for event in reversed(self.events):
            if event["code"] == "took_over":
                break
            if event["code"] in reasons:
                return str(event["code"])
        return None


class Reporter(Observer):
    """Makes the notes. `zero_s` is the loop's time at the start of the track's clock."""

    def __init__(self, send: Callable[[Note], None], zero_s: float = 0.0) -> None:
        self.send = send
        self._zero_s = zero_s
        self._state: Note = {}
        self._posed_s = zero_s

    def on_step(self, inputs: Inputs, outputs: Outputs) -> None:
        state = {"phase": outputs.phase.value, "scanning": outputs.scanning}
        if state != self._state:
            self._state = state
            self.send(state)
        vouches = inputs.armed and not inputs.faults & _DISOWNED
        if vouches and inputs.motion and inputs.time_s - self._posed_s >= _POSE_S:
            self._posed_s = inputs.time_s
            self.send({"poses": (inputs.time_s - self._zero_s, *inputs.motion.position_enu_m)})

    def on_event(self, event: Event) -> None:
        time_s = round(event.time_s - self._zero_s, 3)
        self.send({"events": {"t": time_s, "code": event.code, "text": event.text}})

    def on_status(self, status: Status) -> None:
        percent = None if status.coverage is None else round(100 * status.coverage, 2)
        note = {"ready": status.ready, "verdict": status.verdict, "progress": status.progress}
        self.send(note | {"coverage": percent, "culprit": next(iter(status.problems), "")})

    def on_sweep(self, time_s: float, sweep: Sweep, wall_s: float) -> None:
        self.send({"map_ms": 1000 * wall_s})

    def on_planned(self, time_s: float, plan: Plan, wall_s: float) -> None:
        if plan.repaired:
            self.send({"latency_ms": 1000 * wall_s})

    def on_result(self, time_s: float, coverage: Coverage | None, obstacles_enu_m: Floats) -> None:
        if coverage:
            gaps = [
                {"centre": gap.centre_enu_m.round(2).tolist(), "area_m2": round(gap.area_m2, 2)}
                for gap in coverage.gaps
            ]
            self.send({"coverage": round(100 * coverage.share, 2), "gaps": gaps})


def log_to(stream: TextIO) -> None:
    renderer = structlog.dev.ConsoleRenderer(
        colors=False, exception_formatter=structlog.dev.plain_traceback
    )
    structlog.configure(
        [structlog.processors.add_log_level, renderer],
        logger_factory=structlog.WriteLoggerFactory(stream),
    )
