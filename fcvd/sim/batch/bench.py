"""Flies and scores many layouts, and keeps each result so that a run can be taken up again."""

import hashlib
import json
from collections.abc import Iterator, Sequence
from functools import cache
from pathlib import Path
from typing import Any, get_args

import fcvd
import fcvd_drivers
from fcvd.config.planning import Stage
from fcvd.errors import InputError
from fcvd.sim.batch import pool
from fcvd.sim.generate.layouts import random_layout, write_mesh
from fcvd.sim.run.flight import TRACK_FILE, Flight, fly, writing_to
from fcvd.sim.scoring.score import Scorer
from fcvd.sim.scoring.track import Track
from fcvd.sim.world.scene import Scene

Result = dict[str, Any]
_RESULT_FILE = "result.json"
_PATIENCE_S = 3600.0


def planners(names: Sequence[str]) -> dict[str, list[str]]:
    """The settings for each."""
    return {name: [f"planner.name={name}"] for name in names}


def ablations() -> dict[str, list[str]]:
    whole = planners(["fc-vision"])
    return whole | {
        f"no-{stage}": [*whole["fc-vision"], f'planner.without=["{stage}"]']
        for stage in get_args(Stage)
    }


def fly_and_score(flight: Flight) -> Result:
    summary = fly(flight)
    scorer = Scorer(flight.scene, flight.scene.build_world())
    score = scorer.score(Track.read(flight.out / TRACK_FILE))
    return (score.figures if score else {"success": False}) | {
        "completed": summary["completed"],
        "ending": summary["ending"],
        "ledger": summary["coverage"],
        "repairs": summary["repairs"],
        "latency_ms": summary["latency_ms"]["mean"],
        "latency_p99_ms": summary["latency_ms"]["p99"],
        "map_ms": summary["map_ms"]["mean"],
    }


def results(flights: Sequence[Flight], at_once: int) -> Iterator[tuple[Flight, Result]]:
    """Kept results first, and then the others as they are flown."""
    keys, unflown = {flight.out: _key(flight) for flight in flights}, []
    for flight in flights:
        if kept := _kept(flight, keys[flight.out]):
            yield flight, kept
        else:
            unflown.append(flight)
    if unflown:
        pool.warm_up()
    for flight, outcome in pool.run_all(fly_and_score, unflown, at_once, _PATIENCE_S):
        if not isinstance(outcome, pool.Failure):
            kept = {"version": 1, "key": keys[flight.out], "result": outcome}
            (flight.out / _RESULT_FILE).write_text(json.dumps(kept, indent=2) + "\n")
            yield flight, outcome
        elif outcome.bad_input:
            raise InputError(outcome.reason)
        else:
            outcome.save(flight.out)
            yield flight, {"success": False, "error": outcome.reason}


def new_layout(scene: Scene, seed: int, out: Path) -> Path:
    file = out / scene.name / f"random-{seed}.ply"
    triangles = random_layout(scene, seed)
    with writing_to(file.parent):
        write_mesh(file, triangles)
    return file


def trouble(result: Result) -> str | None:
    """What went wrong in a flight, if anything did."""
    if "error" in result or "CR" not in result:
        return str(result.get("error", "the scan never began"))
    if not result["success"]:
        checks = ", ".join(f"{n} {result[n]}" for n in ("clearance_m", "finished", "within_limits"))
        return f"failed: {checks}"
    return None if result["completed"] else f"not completed ({result['ending']})"


def _kept(flight: Flight, key: str) -> Result | None:
    try:
        kept = json.loads((flight.out / _RESULT_FILE).read_text())
        if kept["key"] == key:
            return dict(kept["result"])
        (flight.out / _RESULT_FILE).unlink()
    except (OSError, ValueError, KeyError, TypeError):
        pass  # never flown, or cut off as it was written
    return None


def _key(flight: Flight) -> str:
    """Changes with anything that could change the result."""
    scene, world = flight.scene, flight.scene.world
    digest = hashlib.sha256(_code_digest())
    digest.update(f"{scene.settings!r} {world!r} {flight.firmware} {flight.seed}".encode())
    files = [world.surface, world.obstacles, scene.settings.target.model, *world.mission.values()]
    for file in [*files, scene.file.with_name("nominal.csv")]:
        digest.update(file.read_bytes() if file and file.is_file() else b"")
    return digest.hexdigest()


@cache
def _code_digest() -> bytes:
    digest = hashlib.sha256()
    for package in (fcvd, fcvd_drivers):
        root = Path(package.__path__[0])
        for file in sorted(root.rglob("*.py")):
            if file.relative_to(root).parts[0] not in ("cli", "report"):
                digest.update(file.read_bytes())
    return digest.digest()
