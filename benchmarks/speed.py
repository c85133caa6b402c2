"""Every speed figure against its mark, and the time of each stage.

    python benchmarks/speed.py SCENES [--only PART]...

SCENES holds wall/, church/, statue/, block/ and town/, at any depth.
Run it alone; all parts take half an hour.
"""

import argparse
import math
import os
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
import peers
import process
import scale
import search
import yardstick
from stages import Rows, means_ms, profiled, totals_ms

from fcvd.sim.batch import pool
from fcvd.sim.world.scene import load_scene

LARGE = ("church", "statue")
REPAIR_MARKS = {"church": (4, 12), "statue": (4, 12), "block": (6, 18), "town": (math.inf,) * 2}


class Figure(NamedTuple):
    work: str
    value: float
    unit: str
    mark: float
    at_least: bool = False
    detail: str = ""

    def __str__(self) -> str:
        met = self.value >= self.mark if self.at_least else self.value <= self.mark
        mark = f"{'≥' if self.at_least else '≤'} {self.mark:g}" if self.mark < math.inf else ""
        cells = (
            self.work,
            f"{self.value:.4g} {self.unit}",
            mark,
            mark and ("yes" if met else "NO"),
            self.detail,
        )
        return f"| {' | '.join(cells)} |"


class Run:
    def __init__(self, scenes: Path) -> None:
        self.scenes = scenes
        self.stages: dict[str, dict[str, Rows]] = {"Repair": {}, "Map": {}}

    def scene(self, name: str) -> Path:
        return next(self.scenes.rglob(f"{name}/scene.toml")).parent

    def unit_ms(self) -> float:
        return yardstick.unit_ms(self.scene("church"))

    def flights(self) -> Iterator[Figure]:
        for name, (mean_mark, p99_mark) in REPAIR_MARKS.items():
            scene, before_ms = load_scene(self.scene(name)), self.unit_ms()
            profile = profiled(scene)
            unit_ms = (before_ms + self.unit_ms()) / 2
            self.stages["Repair"][name], self.stages["Map"][name] = profile.repairs, profile.maps
            anew = [row for row in profile.repairs if row[1]["Repairing viewpoints"]]
            repairs_ms = totals_ms(profile.repairs)
            for work, took_ms, count, mark in (
                ("Repair, mean", repairs_ms.mean(), len(repairs_ms), mean_mark),
                ("Repair, p99", np.percentile(repairs_ms, 99), len(repairs_ms), p99_mark),
                ("Those with new viewpoints", totals_ms(anew).mean(), len(anew), math.inf),
                (
                    "Quiet cycle, mean",
                    totals_ms(profile.quiet).mean(),
                    len(profile.quiet),
                    math.inf,
                ),
                ("Map, mean", totals_ms(profile.maps).mean(), len(profile.maps), 4),
            ):
                detail = f"{took_ms:.1f} ms, of {count}; a unit was {unit_ms:.2f} ms"
                yield Figure(f"{work}, {name}", took_ms / unit_ms, "units", mark, detail=detail)

    def peers(self) -> Iterator[Figure]:
        for name in LARGE:
            scene = load_scene(self.scene(name))
            profile = profiled(scene, keep_sweeps=True)
            model_enu_m = profile.planner.map.model_enu_m
            yield _won(
                f"Map beside OctoMap, {name}", peers.mapping(profile.sweeps, model_enu_m), 50
            )
            race = peers.occlusion(scene, profile.planner)
            yield _won(f"Occlusion beside Embree, {name}", race, 1)
            yield Figure(f"The same answer as Embree, {name}", 100 * race.agreement, "%", 98, True)

    def ordering(self) -> Iterator[Figure]:
        races = {anchors: peers.ordering(anchors) for anchors in (2, 4, 6)}
        for anchors, race in races.items():
            yield _won(f"Ordering 12 views beside CP-SAT, {anchors} fixed", race, 50)
        same = np.mean([race.agreement for race in races.values()])
        yield Figure("The same cost as CP-SAT", 100 * same, "%", 100, True)

    def search(self) -> Iterator[Figure]:
        for world in (search.corridor, search.forest):
            runs, unit_ms = [search.run(world, seed) for seed in range(20)], self.unit_ms()
            plain_ms, cold_ms, again_ms = (
                np.mean([run[method][0] for run in runs]) for method in search.METHODS
            )
            _, _, occluded = np.array([run["Φ-A*, cold"] for run in runs]).T
            detail = (
                f"{again_ms / unit_ms:.1f} again, plain A* {plain_ms / unit_ms:.2f}; "
                f"{np.isfinite(occluded).sum()} of 20 found, OR {np.nanmean(occluded):.1f}"
            )
            yield Figure(f"Φ-A*, {world.__name__}", cold_ms / unit_ms, "units", 4, detail=detail)

    def daemon(self) -> Iterator[Figure]:
        load = process.daemon_load(self.scene("town"))
        yield Figure("The daemon's processor time, town", load.cores, "cores", 0.4)
        yield Figure("The daemon's memory, town", load.peak_mb, "MB", 600)
        yield Figure("Start to ready, town", load.ready_s, "s", math.inf)

    def simulator(self) -> Iterator[Figure]:
        for name in LARGE:
            speed = process.sim_speed(self.scene(name))
            detail = f"{speed.flight_s:.0f} s in {speed.wall_s:.0f} s"
            yield Figure(f"`fcvd sim`, {name}", speed.multiple, "× real time", 4, True, detail)

    def scale(self) -> Iterator[Figure]:
        one, ten = scale.one_and_ten(self.scene("wall"))
        marks = ("repair", "ms", 1.2), ("map", "ms", 1.2), ("memory", "MB", scale.COPIES)
        for (work, unit, mark), small, large in zip(marks, one, ten, strict=True):
            detail = f"{large:.1f} against {small:.1f} {unit}"
            yield Figure(f"Ten walls ÷ one, {work}", large / small, "×", mark, detail=detail)

    def hour(self) -> Iterator[Figure]:
        memory = process.long_flight(self.scene("wall"))
        growth = 100 * (memory.end_mb / memory.mapped_mb - 1)
        detail = f"{memory.mapped_mb:.0f} MB once mapped, {memory.end_mb:.0f} MB at the end"
        yield Figure("Memory growth in an hour, wall", growth, "%", 2, detail=detail)

    def print_stages(self) -> None:
        for work, flights in self.stages.items():
            means = [means_ms(rows) for rows in flights.values()]
            if means:
                print(f"\n| {work}, ms | {' | '.join(flights)} |\n|---|{'---|' * len(flights)}")
                for stage in means[0]:
                    print(f"| {stage} | {' | '.join(f'{mean[stage]:.2f}' for mean in means)} |")


def _won(work: str, race: peers.Race, mark: float) -> Figure:
    detail = f"{race.ours_ms:.3g} against {race.theirs_ms:.3g} ms"
    return Figure(work, race.times, "× as fast", mark, True, detail)


def main() -> None:
    parts = ("flights", "peers", "ordering", "search", "daemon", "simulator", "scale", "hour")
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("scenes", type=Path, metavar="SCENES")
    parser.add_argument("--only", action="append", choices=parts)
    arguments = parser.parse_args()
    if "OPENBLAS_NUM_THREADS" not in os.environ:  # as the command sets it; numpy is loaded by now
        os.execve(sys.executable, sys.orig_argv, os.environ | {"OPENBLAS_NUM_THREADS": "1"})
    for name in (*REPAIR_MARKS, "wall"):
        if not any(arguments.scenes.rglob(f"{name}/scene.toml")):
            parser.error(f"{arguments.scenes} holds no {name}/scene.toml")
    pool.warm_up()
    run = Run(arguments.scenes)
    print("| Work | Measured | Mark | Met | |\n|---|---|---|---|---|")
    for part in arguments.only or parts:
        for figure in getattr(run, part)():
            print(figure, flush=True)
    run.print_stages()


if __name__ == "__main__":
    main()
