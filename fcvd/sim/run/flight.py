"""One simulated flight, from the scene to the track and the summary."""

import contextlib
import json
import math
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import structlog

from fcvd.config.settings import Settings
from fcvd.daemon.observer import Observer
from fcvd.errors import InputError
from fcvd.geometry.geodesy import Firmware
from fcvd.sim.devices.network import MemoryNetwork
from fcvd.sim.devices.vehicle import FakeAircraft
from fcvd.sim.run.log import log_to
from fcvd.sim.run.rig import Rig, Wiring
from fcvd.sim.run.virtual import InlineDaemon
from fcvd.sim.scoring.contact import clearances
from fcvd.sim.world.scene import Scene
from fcvd.sim.world.world import World

Summary = dict[str, Any]
TRACK_FILE, SUMMARY_FILE, LOG_FILE = "track.csv", "summary.json", "daemon.log"
_RESUME_FILE = "progress.npz"  # an earlier run's would make this one skip what that scanned


@dataclass(frozen=True)
class Flight:
    scene: Scene
    out: Path
    firmware: Firmware | None = None  # PX4, unless a real autopilot says otherwise
    seed: int = 0
    resume: bool = False  # go on with the scan that an earlier flight left unfinished
    photos: bool = False  # on the virtual clock, render what the daemon photographs


def fly(
    flight: Flight,
    on_step: Callable[[Rig], None] = lambda rig: None,
    observers: Callable[[Settings], Sequence[Observer]] = lambda settings: (),
    visible: World | None = None,
) -> Summary:
    """Fly on the virtual clock. With `visible`, the lidar sees that in place of the true world."""
    began_s, scene, network = time.perf_counter(), flight.scene, MemoryNetwork()
    wiring, world = Wiring(20_000), scene.build_world()
    settings = daemon_settings(flight, wiring)
    companion = network.bind(wiring.autopilot)
    vehicle = FakeAircraft(scene, world, flight.firmware or "px4", flight.seed, companion)
    if flight.photos:
        from fcvd.sim.run.photos import with_photos

        observers, on_step = with_photos(scene, world, flight.seed, observers, on_step)
    daemon = InlineDaemon(settings, network, observers, scene.world.slowdown)
    rig = Rig(scene, settings, visible or world, vehicle, daemon, network, flight.seed)
    with _logging_to(flight.out / LOG_FILE):
        daemon.fly(rig, on_step)
    return write_results(flight, rig, world, time.perf_counter() - began_s)


@contextlib.contextmanager
def writing_to(folder: Path) -> Iterator[None]:
    try:
        folder.mkdir(parents=True, exist_ok=True)
        yield
    except OSError as error:
        raise InputError(f"{folder}: cannot write there: {error.strerror}") from error


def daemon_settings(flight: Flight, wiring: Wiring) -> Settings:
    """The scene's settings, with the fakes for devices. Storage is `flight.out` unless set."""
    settings = wiring.applied(flight.scene.settings)
    if "folder" not in settings.storage.model_fields_set:
        storage = settings.storage.model_copy(update={"folder": flight.out.absolute()})
        settings = settings.model_copy(update={"storage": storage})
    if flight.resume and not (settings.storage.folder / _RESUME_FILE).is_file():
        raise InputError(f"--resume: {settings.storage.folder} holds no earlier flight's progress")
    with writing_to(flight.out):
        for name in (TRACK_FILE, SUMMARY_FILE, *(() if flight.resume else (_RESUME_FILE,))):
            (flight.out / name).unlink(missing_ok=True)
        (flight.out / LOG_FILE).write_text("")
    return settings


def write_results(flight: Flight, rig: Rig, world: World, wall_s: float) -> Summary:
    track, log, settings = rig.track(), rig.log, flight.scene.settings
    radius_m, left_s = settings.vehicle.radius_m, rig.vehicle.battery_left_s
    clearance_m, ground_m = clearances(track, rig.landing_switches_s, world, radius_m)
    summary = {
        "version": 1,
        "planner": settings.planner.name,
        "firmware": rig.vehicle.firmware,
        "seed": flight.seed,
        "completed": log.has("finished"),
        "ending": rig.ending,
        "handed_back": log.handed_back() if rig.ending == "hovering" else None,
        "collided": min(clearance_m, ground_m) < radius_m or rig.ending == "crashed",
        "clearance_m": round(clearance_m, 3),
        "ground_clearance_m": round(ground_m, 3) if math.isfinite(ground_m) else None,
        "battery_left_s": None if left_s is None else round(left_s, 1),
        "coverage": log.coverage,
        "gaps": log.gaps,
        "repairs": len(log.latency_ms),
        "latency_ms": _spread(log.latency_ms),
        "map_ms": _spread(log.map_ms),
        "pose_error_m": _spread(_pose_errors_m(rig)),
        "setpoint_gap_s": round(rig.setpoint_gap_s, 3),
        "simulated_s": round(rig.now_s, 2),
        "wall_s": round(wall_s, 2),
        "events": [event for event in log.events if event["t"] <= track.times_s[-1]],
    }
    track.write(flight.out / TRACK_FILE)
    (flight.out / SUMMARY_FILE).write_text(json.dumps(summary, indent=2) + "\n")
    return summary


def outcome(summary: Summary) -> str:
    parts = ["Completed" if summary["completed"] else f"Not completed ({summary['ending']})"]
    if summary["collided"]:
        parts.append("COLLIDED")
    if summary["coverage"] is None:
        parts.append("no coverage figure")
    else:
        parts.append(f"coverage {summary['coverage']:.1f}%")
    parts += [f"{summary['repairs']} repairs", f"least clearance {summary['clearance_m']:.2f} m"]
    if summary["handed_back"]:
        parts.append(f"handed back for {summary['handed_back']}")
    if summary["battery_left_s"] is not None:
        parts.append(f"{summary['battery_left_s']:.0f} s of battery left")
    return ", ".join(parts)


def _pose_errors_m(rig: Rig) -> list[float]:
    """From the daemon's position to the true one, while it was armed and vouched for it."""
    truth, believed = rig.rows(), np.reshape(rig.log.poses, (-1, 4))
    believed = believed[believed[:, 0] <= truth[-1, 0]]
    true_m = [np.interp(believed[:, 0], truth[:, 0], axis) for axis in truth.T[1:4]]
    return list(np.linalg.norm(believed[:, 1:].T - true_m, axis=0))


def _spread(values: Sequence[float]) -> dict[str, float]:
    rows = np.array(values or [0.0])
    figures = {"mean": rows.mean(), "p99": np.percentile(rows, 99), "max": rows.max()}
    return {name: round(float(value), 3) for name, value in figures.items()}


@contextlib.contextmanager
def _logging_to(file: Path) -> Iterator[None]:
    before = structlog.get_config()
    with file.open("a", encoding="utf-8") as stream:
        log_to(stream)
        try:
            yield
        finally:
            structlog.configure(**before)
