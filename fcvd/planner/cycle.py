"""What the stages of one planning cycle share."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from fcvd.arrays import Floats, Ints
from fcvd.planner.allowance import PER_NODE, PER_SAMPLING, Allowance
from fcvd.planner.costs import Survey, Window, survey
from fcvd.planner.course import Course
from fcvd.planner.memo import Memo
from fcvd.planner.polish import polish
from fcvd.planner.route import evenly, joined
from fcvd.planner.search import Demand, connect, empty_cache
from fcvd.planner.viewpoints import Candidates, candidates
from fcvd.planner.window import Surveyor

_NODES = {Demand.CLEAN: 400, Demand.LEAST_OCCLUDED: 400, Demand.SAFE_ONLY: 3000}
_BATCHES = 6


@dataclass(frozen=True)
class Cycle:
    window: Window
    course: Course
    surveyor: Surveyor
    frozen: int  # the route's first knots shape what is flown before the splice, and must stay
    open_end: bool  # the route ends the scan, so catch-up views may follow its last knot
    effort: int  # 1, or more while the vehicle is stuck
    random: np.random.Generator
    expired: Callable[[], bool]
    allowance: Allowance
    cache: Memo = field(default_factory=empty_cache)

    def extended(self, route: Floats, goal: Floats, demands: tuple[Demand, ...]) -> Floats | None:
        """`route`, and on to `goal` by the first of the demands that can be met."""
        for demand in demands:
            if self.expired() and demand is not Demand.SAFE_ONLY:
                continue
            nodes = _NODES[demand] * self.effort
            line, checked = connect(self.window, route[-1], goal, demand, self.cache, nodes)
            self.allowance.spend(checked * (1 if demand is Demand.SAFE_ONLY else PER_NODE))
            if line is not None:
                return joined(route, evenly(line, self.window.rules))
        return None

    def views_of(self, window: Window, pose: Floats, patch: Ints, half: int = -1) -> Candidates:
        self.allowance.spend(PER_SAMPLING if half < 0 else PER_SAMPLING // 2)
        return candidates(window, pose, patch, half)

    def polished(
        self, route: Survey | Floats, first: int, last: int, rival_s: float = math.inf
    ) -> Survey:
        """Knots `first` to `last`, improved while that pays and may beat the cost `rival_s`."""
        start = route if isinstance(route, Survey) else survey(self.window, route)
        last = min(last, len(start.route) - (1 if self.open_end else 2))
        batches = 1 if self.expired() else _BATCHES
        seed = int(self.random.random() * 2**31)
        first = max(first, self.frozen)
        best, work = polish(self.window, start, first, last, batches, rival_s, seed)
        self.allowance.spend(work)
        return best
