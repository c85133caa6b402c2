"""The time of each stage of a repair and of the map, in a flight on the virtual clock."""

import tempfile
import time
from collections import Counter
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np

from fcvd.daemon.missions.revising import Reviser
from fcvd.daemon.observer import Observer
from fcvd.mapping import map as site
from fcvd.mapping.sweep import Sweep
from fcvd.navigation import navigator
from fcvd.navigation.accounts import Accounts
from fcvd.navigation.messages import Plan
from fcvd.navigation.navigator import Navigator
from fcvd.navigation.threats import Watch
from fcvd.odometry.heading import Compass
from fcvd.planner import collision_only, replan
from fcvd.sim.run.flight import Flight, fly
from fcvd.sim.world.scene import Scene

REPAIR_STAGES = {
    "Ledger": [(Accounts, "enter")],
    "Gathering the problem": [(Navigator, "problem")],
    "Classifying": [(navigator, "priced")],
    "Repairing viewpoints": [(replan, "repaired_viewpoints")],
    "Completing": [(replan, "completing_views")],
    "Ordering": [(replan, "best_order")],
    "Connecting": [(replan, "connected")],
    "Safe detours": [(replan, "bypassed"), (replan, "detoured"), (collision_only, "detoured")],
    "Refining": [(replan, "refined"), (collision_only, "refined")],
    "Looking": [(navigator, "with_look")],
    "Trajectory and its checks": [(navigator, "timed"), (Navigator, "_published")],
}
MAP_STAGES = {
    "Placing the points, and the heading": [(Compass, "place")],
    "Range image": [(site, "range_image"), (site.LidarWindow, "judge")],
    "Returns": [(site, "in_range"), (site, "add_returns")],
    "Clearing": [(site, "clear_seen_through")],
    "Seen space": [(site, "look")],
    "Ground, clutter and far sight": [(site.Scenery, "add_returns"), (site.Scenery, "look")],
    "Movers": [(site.Movers, "add")],
    "Threats to the plan": [(Watch, "threatened")],
    "Registration": [(Reviser, "observe")],
}
REPAIR_REST, MAP_REST = "The rest", "Receiving, decoding and the rest"
_KEPT_SWEEPS = 600
# The place along the mission, in viewpoints, and the milliseconds of each stage.
Rows = list[tuple[float, dict[str, float]]]


@dataclass
class Profile(Observer):
    """A row for each cycle and each sweep. A repair is a cycle that changed the path."""

    repairs: Rows = field(default_factory=list)
    quiet: Rows = field(default_factory=list)
    maps: Rows = field(default_factory=list)
    sweeps: list[Sweep] = field(default_factory=list)
    planner: Navigator | None = None
    keep_sweeps: bool = False
    _place: float = 0.0
    _spent_s: Counter[str] = field(default_factory=Counter)

    def on_sweep(self, time_s: float, sweep: Sweep, wall_s: float) -> None:
        self.maps.append((self._place, self._taken(MAP_STAGES, MAP_REST, wall_s)))
        if self.keep_sweeps and len(self.sweeps) < _KEPT_SWEEPS:
            self.sweeps.append(sweep)

    def on_planned(self, time_s: float, plan: Plan, wall_s: float) -> None:
        self._place, row = plan.progress, self._taken(REPAIR_STAGES, REPAIR_REST, wall_s)
        (self.repairs if plan.repaired else self.quiet).append((self._place, row))

    def timing(self, stage: str, function: Callable[..., Any]) -> Callable[..., Any]:
        def timed(*arguments: Any, **options: Any) -> Any:
            if isinstance(arguments[0], Navigator):
                self.planner = arguments[0]
            began_s = time.perf_counter()
            result = function(*arguments, **options)
            self._spent_s[stage] += time.perf_counter() - began_s
            return result

        return timed

    def _taken(self, stages: dict[str, Any], rest: str, whole_s: float) -> dict[str, float]:
        row = {stage: 1000 * self._spent_s.pop(stage, 0.0) for stage in stages}
        return row | {rest: 1000 * whole_s - sum(row.values())}


def totals_ms(rows: Rows) -> np.ndarray:
    return np.array([sum(stages.values()) for _, stages in rows])


def means_ms(rows: Rows) -> dict[str, float]:
    return {stage: float(np.mean([row[stage] for _, row in rows])) for stage in rows[0][1]}


def profiled(scene: Scene, keep_sweeps: bool = False) -> Profile:
    """The rows add up to the summary's `latency_ms` and `map_ms`."""
    profile = Profile(keep_sweeps=keep_sweeps)
    with ExitStack() as stack:
        for stage, functions in (REPAIR_STAGES | MAP_STAGES).items():
            for owner, name in functions:
                timed = profile.timing(stage, getattr(owner, name))
                stack.enter_context(mock.patch.object(owner, name, timed))
        out = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        summary = fly(Flight(scene, out), observers=lambda settings: [profile])
    if not summary["completed"] or summary["collided"]:
        raise RuntimeError(f"{scene.name}: the flight failed")
    return profile
