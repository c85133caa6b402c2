"""What the stages of one planning cycle share."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from fcvd.arrays import Floats
from fcvd.planner.costs import Survey, Window, survey
from fcvd.planner.course import Course
from fcvd.planner.polish import polish
from fcvd.planner.route import evenly, joined
from fcvd.planner.search import Demand, ViewCache, connect, empty_cache
from fcvd.planner.window import Surveyor

_NODES = {Demand.CLEAN: 400, Demand.LEAST_OCCLUDED: 400, Demand.SAFE_ONLY: 3000}
_BATCH_PER_KNOT = 22  # frames priced
_WORTH_GOING_ON_S = 0.1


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
    cache: ViewCache = field(default_factory=empty_cache)

    def extended(self, route: Floats, goal: Floats, demands: tuple[Demand, ...]) -> Floats | None:
        """`route`, and on to `goal` by the first of the demands that can be met."""
        for demand in demands:
            if self.expired() and demand is not Demand.SAFE_ONLY:
                continue
            nodes = _NODES[demand] * self.effort
            line = connect(self.window, route[-1], goal, demand, self.cache, nodes)
            if line is not None:
                return joined(route, evenly(line, self.window.rules))
        return None

    def polished(self, route: Survey | Floats, first: int, last: int, batches: int) -> Survey:
        """Knots `first` to `last`, improved until that stops paying or the batches run out."""
        start = route if isinstance(route, Survey) else survey(self.window, route)
        after = max(len(start.route) - 1 - last, 0 if self.open_end else 1)
        batch = max(_BATCH_PER_KNOT * (len(start.route) - after - max(first, self.frozen)), 200)
        for _ in range(batches):
            seed, before_s = int(self.random.integers(1 << 31)), start.total_s
            last = len(start.route) - 1 - after
            start = polish(self.window, start, max(first, self.frozen), last, batch, seed)
            if before_s - start.total_s < _WORTH_GOING_ON_S or self.expired():
                break
        return start
