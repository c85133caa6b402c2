"""Drives the navigator off the setpoint loop. The loop leaves work here and never waits for it."""

import asyncio
import time
from collections import deque
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import structlog

from fcvd.arrays import Bools, Floats
from fcvd.config.settings import Settings
from fcvd.daemon.chore import Chore
from fcvd.daemon.events import EventBus
from fcvd.daemon.guard import Guard
from fcvd.daemon.host import Executor, loop_time_s
from fcvd.daemon.missions.load import Prepared, ScanLoader, Upload
from fcvd.daemon.missions.progress import ProgressFile
from fcvd.daemon.missions.results import Bookkeeper
from fcvd.daemon.missions.revising import Reviser
from fcvd.daemon.plans import PlanDesk
from fcvd.errors import InputError
from fcvd.flight.messages import Answer, Ask, Conflict, Outputs, Phase, Refuge
from fcvd.mapping.sweep import Sweep
from fcvd.navigation.messages import Leg, Plan
from fcvd.navigation.navigator import Navigator
from fcvd.odometry.deskew import RawSweep

MakeNavigator = Callable[..., Navigator]

_BACKLOG = 30  # sweeps; a worker that falls further behind loses the oldest

log = structlog.get_logger()


class MapNews(NamedTuple):
    """As in `Inputs`."""

    threatened: bool
    answer: Answer | None
    conflicts: tuple[Conflict, ...]
    refuge: Refuge | None
    map_age_s: float


class _Loaded(NamedTuple):
    """All that belongs to one upload. It is built on the second thread, and swapped in whole."""

    prepared: Prepared
    navigator: Navigator
    reviser: Reviser
    desk: PlanDesk
    books: Bookkeeper


class Worker:
    def __init__(
        self,
        settings: Settings,
        executor: Executor,
        events: EventBus,
        guard: Guard,
        scans: ScanLoader,
        progress: ProgressFile | None,
        make_navigator: MakeNavigator,
    ) -> None:
        self.refusal: str | None = None
        self.blind = self.counts_photos = False
        self._settings, self._executor = settings, executor
        self._events, self._guard = events, guard
        self._scans, self._progress, self._make_navigator = scans, progress, make_navigator
        self._mapping, self._errands = Chore(self._map_and_plan), Chore(self._run_errands)
        self._loaded: _Loaded | None = None
        self._upload: Upload | None = None
        self._sweeps: deque[tuple[RawSweep, float]] = deque(maxlen=_BACKLOG)
        self._for_next_map = self._sweeps.copy()  # those that came while it was being loaded
        self._outputs = Outputs(Phase.IDLE)
        self._asked: tuple[Ask, float] | None = None
        self._answer: Answer | None = None
        self._conflicts: tuple[Conflict, ...] = ()
        self._refuge: Refuge | None = None
        self._mapped_s = loop_time_s()  # the end of the newest sweep that the plans are checked by
        self._threatened = self._report_due = False

    @property
    def prepared(self) -> Prepared | None:
        return self._loaded.prepared if self._loaded else None

    @property
    def preparing(self) -> bool:
        return self._upload is not None

    @property
    def flown(self) -> Plan | None:
        return self._loaded.desk.flown if self._loaded else None

    @property
    def trim_rad(self) -> float:
        return self._loaded.reviser.compass.trim_rad if self._loaded else 0.0

    def prepare(self, upload: Upload) -> None:
        self._upload = upload
        self._errands.rouse()

    def submit(self, sweeps: Sequence[tuple[RawSweep, float]], outputs: Outputs) -> None:
        """Each sweep comes with the wall time that it has taken so far."""
        self._outputs = outputs
        self._sweeps.extend(sweeps)
        if self.preparing:
            self._for_next_map.extend(sweeps)
        if outputs.ask:
            self._asked = outputs.ask, loop_time_s()
        if sweeps or outputs.ask:
            self._mapping.rouse()

    def add_frame(self, frame: tuple[float, ...]) -> None:
        if self._loaded:
            self._loaded.desk.frames.append(frame)

    def add_photo(self, frame: tuple[float, ...]) -> None:
        if self._loaded:
            self._loaded.desk.photos.append(frame)

    def report(self) -> None:
        """Save the progress, and show the observers what has been seen."""
        self._report_due = True
        self._errands.rouse()

    def collect(self, now_s: float) -> MapNews:
        """A threat and an answer are given once. The rest stands until the map says otherwise."""
        age_s = now_s - self._mapped_s
        news = MapNews(self._threatened, self._answer, self._conflicts, self._refuge, age_s)
        self._threatened, self._answer = False, None
        return news

    def took_effect(self, number: int) -> Plan:
        assert self._loaded
        plan = self._loaded.desk.took_effect(number)
        self._loaded.books.scanned |= plan.leg is Leg.SCAN
        return plan

    def take_file_problem(self) -> str | None:
        if self._progress is None or self._progress.problem is None:
            return None
        problem, self._progress.problem = self._progress.problem, None
        return problem

    async def idle(self) -> None:
        await self._mapping.idle.wait()
        await self._errands.idle.wait()

    async def occluded(self, frames: Floats) -> Bools:
        if self._loaded is None:
            return np.zeros(len(frames), np.bool_)
        navigator = self._loaded.navigator
        return await self._executor.run("map", lambda: navigator.occluded(frames))

    async def run(self) -> None:
        tasks = [asyncio.create_task(chore.run()) for chore in (self._mapping, self._errands)]
        try:
            await asyncio.gather(*tasks)
        finally:
            for task in tasks:
                task.cancel()

    async def _map_and_plan(self) -> None:
        loaded, asked, self._asked = self._loaded, self._asked, None
        if loaded is None:
            return
        if asked and asked[0].forget_map:
            await self._executor.run("map", loaded.navigator.map.forget)
            loaded.reviser.forget()
        batch, mapped_s = list(self._sweeps), self._mapped_s
        self._sweeps.clear()
        for raw, earlier_s in batch:
            with self._guard():
                if await self._map(loaded, raw, earlier_s):
                    mapped_s = raw.end_s
        if batch:
            with self._guard():
                await self._look_out(loaded, self._answer)
                self._mapped_s = mapped_s
        if asked:
            await self._plan(loaded, *asked)

    async def _map(self, loaded: _Loaded, raw: RawSweep, earlier_s: float) -> bool:
        """False for a sweep that no pose could place."""
        navigator, reviser = loaded.navigator, loaded.reviser

        def work() -> tuple[Sweep | None, bool, bool, float]:
            start_s = time.perf_counter()
            sweep = reviser.compass.place(raw)
            threatened = sweep is not None and navigator.observe(sweep, self._executor.charge)
            return sweep, threatened, navigator.map.blind, time.perf_counter() - start_s

        sweep, threatened, self.blind, wall_s = await self._executor.run("map", work)
        self._threatened |= threatened
        if sweep is None:
            return False
        wall_s += earlier_s + reviser.take_wall_s()
        self._events.show(lambda observer: observer.on_sweep(loop_time_s(), sweep, wall_s))
        reviser.add(sweep)
        if reviser.behind:
            self._errands.rouse()
        return True

    async def _look_out(self, loaded: _Loaded, offered: Answer | None) -> None:
        known = {conflict.plan for conflict in self._conflicts}
        self._conflicts, self._refuge = await loaded.desk.look_out(self._outputs, offered)
        following = self._outputs.following
        self._threatened |= following not in known and any(
            conflict.plan == following for conflict in self._conflicts
        )

    async def _plan(self, loaded: _Loaded, ask: Ask, asked_s: float) -> None:
        answer = Answer(ask.number, None)
        try:
            offered = await loaded.desk.answer(ask, asked_s, self.counts_photos)
            await self._look_out(loaded, offered)
        except Exception as error:
            self._guard.log_once(error)
        else:
            if loaded is self._loaded:
                answer = offered
                loaded.books.note(ask, answer)
        self._answer = answer
        if loaded is self._loaded and not self.preparing:  # loading reads that file
            with self._guard():
                await loaded.books.save_if_due()

    async def _run_errands(self) -> None:
        if self._report_due:
            self._report_due = False
            try:
                if self._loaded:
                    await self._loaded.books.report()
            except Exception:
                log.exception("cannot work out the result")
        if self._upload:
            await self._load(self._upload)
        if self._loaded and (reviser := self._loaded.reviser).behind:
            with self._guard():
                await reviser.step()
            self._errands.rouse()

    async def _load(self, upload: Upload) -> None:
        loaded, before = None, self.prepared
        try:
            loaded = await self._executor.run("load", lambda: self._built(upload))
            self.refusal = None
        except InputError as error:
            self.refusal = str(error)
        except Exception as error:
            log.exception("cannot prepare the mission")
            self.refusal = f"internal error, {error!r}"
        scan = loaded.prepared.scan if loaded else None
        if not (before and scan and before.scan.origin == scan.origin):
            self._for_next_map.clear()
        self._loaded, self.blind, self._sweeps = loaded, False, self._for_next_map.copy()
        if self._answer:
            self._answer = Answer(self._answer.number, None)
        if self._upload is upload:
            self._upload = None
            self._for_next_map.clear()
        self._events.show(lambda observer: observer.on_scan(scan))

    def _built(self, upload: Upload) -> _Loaded:
        prepared, settings = self._scans.prepare(upload), self._settings
        scan, means = prepared.scan, (self._executor, self._events)
        parts = scan.path, scan.target, settings.vehicle, settings.camera, settings.planner
        navigator = self._make_navigator(
            *parts, fence=scan.fence, resume=prepared.resume, home_enu_m=scan.home_enu_m
        )
        return _Loaded(
            prepared,
            navigator,
            Reviser(settings, scan, navigator, *means),
            PlanDesk(navigator, settings.planner.budget_s, *means),
            Bookkeeper(navigator, scan.key, self._progress, *means),
        )
