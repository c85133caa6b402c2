"""Keeps the planner's target true to what the lidar sees, on the second thread."""

import time
from collections import deque
from functools import partial

from fcvd.config.settings import Settings
from fcvd.daemon.events import EventBus
from fcvd.daemon.host import Executor, loop_time_s
from fcvd.daemon.observer import Scan
from fcvd.flight.messages import Event, Severity
from fcvd.geometry.geodesy import SiteFrame
from fcvd.mapping.sweep import Sweep
from fcvd.navigation.navigator import Navigator
from fcvd.odometry.heading import Compass
from fcvd.target.surface import Surface
from fcvd.target.tracker import Revision
from fcvd.target.trackers import tracker_for

_BACKLOG = 30  # sweeps; a tracker that falls further behind loses the oldest


class Reviser:
    def __init__(
        self,
        settings: Settings,
        scan: Scan,
        navigator: Navigator,
        executor: Executor,
        events: EventBus,
    ) -> None:
        is_registered = settings.target.align and not settings.target.is_learnt
        trims = is_registered and settings.odometry.mode == "off"  # the lidar's heading needs none
        self.compass = Compass(scan.target if trims else None)
        self._route, self._navigator = scan.route, navigator
        self._executor, self._events = executor, events
        self._tracker = tracker_for(
            settings.target, scan.target, SiteFrame(scan.origin), scan.route, settings.camera
        )
        self._sweeps: deque[tuple[Sweep, float]] = deque(maxlen=_BACKLOG)  # with its trim
        self._misfit_m = 0.0
        self._forget_due, self._wall_s = False, 0.0

    @property
    def behind(self) -> bool:
        return bool(self._sweeps)

    def add(self, sweep: Sweep) -> None:
        if self._tracker:
            self._sweeps.append((sweep, self.compass.trim_rad))

    def forget(self) -> None:
        self.compass.forget()
        self._sweeps.clear()
        self._forget_due = True

    def take_wall_s(self) -> float:
        """The time that tracking has taken since the last call."""
        wall_s, self._wall_s = self._wall_s, 0.0
        return wall_s

    async def step(self) -> None:
        """Track the oldest sweep, and swap in the revision that it may bring."""
        (sweep, trim_rad), forget = self._sweeps.popleft(), self._forget_due
        self._forget_due = False

        def work() -> tuple[Revision | None, float]:
            start_s = time.perf_counter()
            return self.observe(sweep, trim_rad, forget), time.perf_counter() - start_s

        revision, wall_s = await self._executor.run("track", work)
        self._wall_s += wall_s
        await self._allow_for_misfit()
        if revision and revision.surface:
            await self._retarget(revision, revision.surface)
        if revision and revision.code:
            severity = Severity.INFO if revision.surface else Severity.WARNING
            self._events.tell(Event(loop_time_s(), revision.code, revision.text, severity))

    def observe(self, sweep: Sweep, trim_rad: float, forget: bool) -> Revision | None:
        assert self._tracker
        if forget:
            self._tracker.forget()
        points = sweep.points_enu_m
        sound = points if sweep.doubtful is None else points.compress(~sweep.doubtful, axis=0)
        return self._tracker.add(sound, sweep.origin_enu_m, trim_rad)

    async def _allow_for_misfit(self) -> None:
        assert self._tracker
        if self._tracker.misfit_m != self._misfit_m:
            self._misfit_m = self._tracker.misfit_m
            allow = partial(self._navigator.map.allow_for, self._misfit_m, "misfit")
            await self._executor.run("map", allow)

    async def _retarget(self, revision: Revision, target: Surface) -> None:
        navigator = self._navigator
        path = self._route.shifted(revision.mission.shift_m, revision.mission.turn_rad)
        prepare = partial(navigator.prepared, path, target, revision.drift_m)
        change = await self._executor.run("revise", prepare)
        await self._executor.run("map", partial(navigator.retarget, change))
        self.compass.model = revision.model
        self._events.show(lambda observer: observer.on_retarget(path, target))
