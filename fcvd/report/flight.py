"""What a report needs of a recording, gathered in one pass."""

import json
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from pydantic import BaseModel, ConfigDict, Field

from fcvd.arrays import Bools, Floats
from fcvd.daemon.services.recording import topics
from fcvd.daemon.services.recording.file import Recording
from fcvd.errors import InputError
from fcvd.geometry.geodesy import Firmware

_Vector = tuple[float, float, float]
_SAMPLE_S = 0.19


class _Facts(BaseModel):
    model_config = ConfigDict(allow_inf_nan=False)


class ScanFacts(_Facts):
    firmware: Firmware
    origin: _Vector
    home_enu_m: _Vector
    poses: list[tuple[float, float, float, float, float]] = Field(min_length=1)
    shift_m: tuple[float, float] = (0.0, 0.0)  # east and north, by which registration moved them
    model_shift_m: _Vector | None = None  # older recordings show it only in their targets
    has_target: bool
    resumed_at: float | None


class GapFacts(_Facts):
    centre_enu_m: _Vector
    normal: _Vector
    area_m2: float


class _Result(_Facts):
    coverage: float
    gaps: list[GapFacts]


class _Plan(_Facts):
    leg: str
    coverage: float | None
    repaired: bool


class Happening(NamedTuple):
    time_s: float
    code: str
    text: str
    severity: str


def _no_points() -> Floats:
    return np.empty((0, 3))


@dataclass
class FlightLog:
    """Times are seconds from the start of the recording."""

    start_unix_s: float = 0.0
    duration_s: float = 0.0
    scan: ScanFacts | None = None
    track: list[tuple[float, ...]] = field(default_factory=list)  # time, x, y, z
    stages: list[tuple[float, str]] = field(default_factory=list)  # when each began
    events: list[Happening] = field(default_factory=list)
    repairs_s: list[float] = field(default_factory=list)
    coverages: list[tuple[float, float]] = field(default_factory=list)
    landed: bool = False
    target: Floats = field(default_factory=_no_points)
    model_shift_m: Floats = field(default_factory=lambda: np.zeros(3))  # by registration
    obstacles: Floats = field(default_factory=_no_points)
    surface: Floats = field(default_factory=_no_points)  # what the nominal scan would show
    covered: Bools = field(default_factory=lambda: np.empty(0, np.bool_))
    gaps: list[GapFacts] | None = None  # None if the flight left no result

    @property
    def coverage(self) -> float | None:
        return self.coverages[-1][1] if self.coverages else None


def read_flight(recording: Recording) -> FlightLog:
    log, start_ns = FlightLog(), None
    with recording.reading():
        for topic, time_ns, data in recording.entries():
            start_ns = time_ns if start_ns is None else start_ns
            log.duration_s = (time_ns - start_ns) / 1e9
            _take(log, topic, data)
    if start_ns is None:
        raise InputError(f"{recording.file}: holds no messages")
    log.start_unix_s = start_ns / 1e9
    return log


def _take(log: FlightLog, topic: str, data: bytes) -> None:
    time_s = log.duration_s
    match topic:
        case topics.STEP:
            step = json.loads(data)
            inputs, outputs = step["inputs"], step["outputs"]
            if inputs["motion"] and (not log.track or time_s - log.track[-1][0] > _SAMPLE_S):
                x, y, z = map(float, inputs["motion"]["position_enu_m"])
                log.track.append((time_s, x, y, z))
            flying = outputs["phase"] == "flying" and outputs["leg"]
            stage = str(outputs["leg"] if flying else outputs["phase"])
            if not log.stages or log.stages[-1][1] != stage:
                log.stages.append((time_s, stage))
            log.landed = not inputs["airborne"]
        case topics.EVENTS:
            log.events.append(Happening(time_s, *topics.read_event(data)))
        case topics.PLAN:
            plan = _Plan.model_validate_json(data)
            if plan.repaired:
                log.repairs_s.append(time_s)
            if plan.coverage is not None:
                log.coverages.append((time_s, plan.coverage))
        case topics.SCAN:
            log.scan = ScanFacts.model_validate_json(data)
            if log.scan.model_shift_m:
                log.model_shift_m = np.array(log.scan.model_shift_m)
        case topics.TARGET:
            before, log.target = log.target, _finite(topics.read_cloud(data))[:, :3]
            is_told = log.scan is not None and log.scan.model_shift_m is not None
            is_same = len(before) == len(log.target) > 0
            if is_same and not is_told and np.ptp(log.target - before, 0).max() < 0.01:
                log.model_shift_m += log.target[0] - before[0]
        case topics.OBSTACLES:
            log.obstacles = _finite(topics.read_cloud(data))[:, :3]
        case topics.COVERAGE:
            rows = _finite(topics.read_cloud(data))
            log.surface, log.covered = rows[:, :3], rows[:, 3] > 0
        case topics.RESULT:
            result = _Result.model_validate_json(data)
            log.gaps = result.gaps
            log.coverages.append((time_s, result.coverage))


def _finite(rows: Floats) -> Floats:
    return rows[np.isfinite(rows).all(axis=1)].astype(np.float64)
