"""Corrects the autopilot's heading, with the model for a compass.

Two degrees put a far return half a metre off the model, where it would pass for an obstacle.
"""

import math

from fcvd.mapping.sweep import Sweep
from fcvd.odometry.deskew import RawSweep
from fcvd.target.growing.survey import parts_of
from fcvd.target.move import Move
from fcvd.target.outline import Outline
from fcvd.target.surface import Surface
from fcvd.target.walls import Walls

_MOST_RAD = math.radians(12.0)
_EVERY = 3  # sweeps
_GAIN = 0.6
_FADE = 0.99  # so a correction that cannot be checked lasts about 30 s
_AGAIN_RAD = math.radians(1.0)  # a sweep that was off by more is placed again


class Compass:
    def __init__(self, model: Surface | None) -> None:
        self.trim_rad = 0.0  # to add to the autopilot's yaw
        self._sweeps = 0
        self._found = False
        self.model = Move()  # by registration
        model = model and parts_of(model)[0]  # a presumed wall is no compass
        self._gauges = (Walls(model), Outline(model)) if model else ()

    def forget(self) -> None:
        """The autopilot has reset its heading."""
        self.trim_rad, self._found = 0.0, False

    def place(self, raw: RawSweep) -> Sweep | None:
        """The sweep, by the corrected heading."""
        sweep = raw.place(self.trim_rad)
        self._sweeps += 1
        if sweep is None or not self._gauges or self._sweeps % _EVERY != 1:
            return sweep
        off_rad = self.measure(sweep)
        if off_rad is None or abs(self.trim_rad - off_rad) > _MOST_RAD:
            self.trim_rad *= _FADE
            return sweep
        self.trim_rad -= off_rad * (_GAIN if self._found else 1.0)
        self._found = True
        return raw.place(self.trim_rad) if abs(off_rad) > _AGAIN_RAD else sweep

    def measure(self, sweep: Sweep) -> float | None:
        """How far the sweep is turned from the model, if a gauge can tell."""
        back = self.model.back
        points_m, eye_m = back(sweep.points_enu_m), back(sweep.origin_enu_m)
        turns_rad = (gauge.turn_rad(points_m, eye_m) for gauge in self._gauges)
        return next((turn_rad for turn_rad in turns_rad if turn_rad is not None), None)
