"""Measures the lidar's heading against the model, from before the take-off."""

import math
from functools import partial

from fcvd.daemon.chore import Chore
from fcvd.daemon.host import Executor
from fcvd.daemon.observer import Observer, Scan
from fcvd.daemon.odometry.locator import Locator
from fcvd.odometry.deskew import RawSweep
from fcvd.odometry.heading import Compass
from fcvd.target.surface import Surface

_EVERY_S = 0.25
_MOST_RAD = math.radians(20.0)


class Sighting(Observer):
    def __init__(self, locator: Locator, executor: Executor) -> None:
        self._locator, self._executor = locator, executor
        self._chore = Chore(self._sight)
        self._model: Surface | None = None
        self._compass: tuple[Surface, Compass] | None = None
        self._raw: RawSweep | None = None

    async def run(self) -> None:
        await self._chore.run()

    def on_scan(self, scan: Scan | None) -> None:
        self._model = scan.target if scan else None

    def on_raw_sweep(self, raw: RawSweep) -> None:
        if self._model and (self._raw is None or raw.end_s - self._raw.end_s > _EVERY_S):
            self._raw = raw
            self._chore.rouse()

    async def _sight(self) -> None:
        raw, model, bearing = self._raw, self._model, self._locator.bearing
        turn_rad = self._locator.steady_turn_rad(raw.end_s) if raw else None
        if raw and model and turn_rad is not None and bearing.wants_sightings:
            off_rad = await self._executor.run("track", partial(self._measure, raw, model))
            if off_rad is not None and abs(off_rad) < _MOST_RAD:
                bearing.add_sighting(turn_rad - off_rad)

    def _measure(self, raw: RawSweep, model: Surface) -> float | None:
        if self._compass is None or self._compass[0] is not model:
            self._compass = model, Compass(model)
        sweep = raw.place()
        return self._compass[1].measure(sweep) if sweep else None
