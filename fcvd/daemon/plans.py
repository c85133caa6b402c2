"""Asks the navigator for plans, and checks those in use against the map."""

import math
import time
from collections import deque

import numpy as np

from fcvd.arrays import Floats
from fcvd.daemon.events import EventBus
from fcvd.daemon.host import Executor, loop_time_s
from fcvd.flight.messages import Answer, Ask, Conflict, Outputs, Refuge
from fcvd.navigation.messages import Plan, Request
from fcvd.navigation.navigator import Navigator

SEARCH_SHARE = 0.7  # of the budget; the trajectory and its checks need the rest


class PlanDesk:
    def __init__(
        self, navigator: Navigator, budget_s: float, executor: Executor, events: EventBus
    ) -> None:
        self.flown: Plan | None = None  # the last to take effect
        self.frames: deque[tuple[float, ...]] = deque(maxlen=1000)  # for the next request
        self.photos = self.frames.copy()
        self._navigator, self._executor, self._events = navigator, executor, events
        self._search_s = SEARCH_SHARE * budget_s
        self._plans: dict[int, Plan] = {}

    def took_effect(self, number: int) -> Plan:
        plan = self.flown = self._plans[number]
        self._plans = {number: plan}
        return plan

    async def answer(self, ask: Ask, asked_s: float, counts_photos: bool) -> Answer:
        if ask.following is not None and ask.following not in self._plans:
            return Answer(ask.number, None)  # that plan was made on the map of an earlier upload
        following = None if ask.following is None else self._plans[ask.following]
        frames, photos = _taken(self.frames), _taken(self.photos) if counts_photos else None
        pose, error_m = np.array(ask.pose), ask.tracking_error_m
        request = Request(pose, following, ask.splice_s, error_m, frames, ask.go_home, photos)
        executor, deadline_s = self._executor, asked_s + self._search_s

        def work() -> tuple[Plan, float]:
            start_s = time.perf_counter()
            plan = self._navigator.plan(
                request, lambda: executor.now_s() > deadline_s, executor.charge
            )
            wall_s = time.perf_counter() - start_s
            _check(plan, request)
            return plan, wall_s

        plan, wall_s = await executor.run("plan", work)
        self._plans = {n: p for n, p in self._plans.items() if p is self.flown} | {ask.number: plan}
        self._events.show(lambda observer: observer.on_planned(loop_time_s(), plan, wall_s))
        home_s = float(plan.home_s)
        return Answer(ask.number, plan.trajectory, plan.leg, plan.troubles, home_s=home_s)

    async def look_out(
        self, outputs: Outputs, offered: Answer | None
    ) -> tuple[tuple[Conflict, ...], Refuge | None]:
        """For the plan being flown, the one that may be about to be, and a vehicle at rest."""
        numbers = outputs.following, offered.number if offered else None
        plans = {number: plan for number, plan in self._plans.items() if number in numbers}
        navigator, rest_enu_m = self._navigator, outputs.rest_enu_m

        def work() -> tuple[tuple[Conflict, ...], Refuge | None]:
            found = [
                Conflict(number, float(navigator.conflict_s(plan, outputs.clock_s)))
                for number, plan in plans.items()
            ]
            refuge = None
            if rest_enu_m and (point_enu_m := navigator.refuge(rest_enu_m)) is not None:
                east, north, up = np.asarray_chkfinite(point_enu_m, float).tolist()
                refuge = Refuge(rest_enu_m, (east, north, up))
            return tuple(conflict for conflict in found if conflict.at_s < math.inf), refuge

        return await self._executor.run("map", work)


def _taken(frames: deque[tuple[float, ...]]) -> Floats:
    rows = np.array(frames).reshape(-1, 6)
    frames.clear()
    return rows


def _check(plan: Plan, request: Request) -> None:
    """A planner's slip must not reach the autopilot as a leap."""
    if not np.isfinite(plan.trajectory.controls).all():
        raise ValueError("the trajectory is not finite")
    following, at_s = request.following, request.splice_s
    start = following.trajectory.at(at_s).pose if following else request.pose
    gap = plan.trajectory.at(at_s).pose - start
    if max(math.hypot(*gap[:3]), abs(math.remainder(gap[4], math.tau))) > 0.05:
        raise ValueError(f"the trajectory starts {gap.round(3)} from where it must")
