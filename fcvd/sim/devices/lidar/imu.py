"""The MID360's IMU: the airframe's motion, with bias, noise and the rotors' vibration."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from fcvd.arrays import Floats
from fcvd.sim.world.body import Body, rotation
from fcvd.sim.world.movers import GRAVITY_MPS2

PERIOD_S = 0.005
_FROM_LIDAR_M = (0.011, 0.02329, -0.04412)
# Rates in rad/s, then accelerations in g. The biases are the size of those in a real packet.
_BIAS = np.repeat([0.008, 0.015], 3)
_NOISE = np.repeat([0.004, 0.004], 3)
_VIBRATION = np.array([0.05, 0.05, 0.02, 0.12, 0.12, 0.2])  # rms, on a damped mount
_RANGES = (math.radians(2000),) * 3 + (4.0,) * 3
_ROTOR_HZ, _ROTORS = 85.0, 4
_SAMPLES = 4001  # after which the noise repeats


class FakeImu:
    """Each sample is the mean since the one before, so no jolt falls between two."""

    def __init__(self, mount: Floats, lidar_m: Floats, seed: int) -> None:
        self.vibration = 0.0  # 1 while the rotors turn
        self._mount, self._lever_m = mount, lidar_m + mount @ _FROM_LIDAR_M
        rng = np.random.default_rng([seed, 2])
        self.bias = _BIAS * rng.standard_normal(6)
        self._noise = _NOISE * rng.standard_normal((_SAMPLES, 6))
        self._shaking = _VIBRATION * _rotor_tones(rng)
        self._velocity: Floats | None = None
        self._owed: Floats = np.zeros(6)  # the integral since the last sample

    def samples(
        self, start: Body, end: Body, velocity_enu: Sequence[float]
    ) -> Iterator[tuple[float, list[float]]]:
        """The time and the six values of each that falls due. `velocity_enu` is that at `end`."""
        mean = self._mean(start, end, velocity_enu)
        numbers = range(int(start.time_s / PERIOD_S) + 1, int(end.time_s / PERIOD_S) + 1)
        if not numbers:
            self._owed += mean * (end.time_s - start.time_s)
            return
        at = np.array(numbers) % _SAMPLES
        values = mean + self.bias + self._noise[at] + self.vibration * self._shaking[at]
        values[0] += (self._owed - mean * (start.time_s - (numbers[0] - 1) * PERIOD_S)) / PERIOD_S
        self._owed = mean * (end.time_s - numbers[-1] * PERIOD_S)
        values = np.minimum(np.maximum(values, np.negative(_RANGES)), _RANGES)
        yield from zip((number * PERIOD_S for number in numbers), values.tolist(), strict=True)

    def _mean(self, start: Body, end: Body, velocity_enu: Sequence[float]) -> Floats:
        step_s, before, after = end.time_s - start.time_s, rotation(*start[4:]), rotation(*end[4:])
        turned = before.T @ after
        spin = (turned - turned.T)[(2, 0, 1), (1, 2, 0)] / (2 * step_s)
        velocity = (after - before) @ self._lever_m / step_s + velocity_enu
        felt_g = (velocity - (velocity if self._velocity is None else self._velocity)) / step_s
        felt_g, self._velocity = felt_g / GRAVITY_MPS2 + (0, 0, 1), velocity
        return (np.array([spin, felt_g @ (before + after) / 2]) @ self._mount).ravel()


def _rotor_tones(rng: np.random.Generator) -> Floats:
    """Of unit rms: each rotor's turn and its blades' passing, as its speed swings. Sampling folds
    the second down to some 30 Hz."""
    times_s = PERIOD_S * np.arange(_SAMPLES)[:, None]
    swings = 0.04 * np.sin(rng.uniform(1, 4, _ROTORS) * times_s + rng.uniform(0, 7, _ROTORS))
    angles = math.tau * _ROTOR_HZ * PERIOD_S * (rng.uniform(0.95, 1.05, _ROTORS) + swings).cumsum(0)
    tones = np.exp(1j * np.hstack([angles, 2 * angles]))
    return (tones @ np.exp(1j * rng.uniform(0, math.tau, (2 * _ROTORS, 6)))).real / _ROTORS**0.5
