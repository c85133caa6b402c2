"""The fake lidar and its IMU, carried along a path with no aircraft and no packets."""

from collections.abc import Callable, Iterator
from itertools import count

import numpy as np

from fcvd.arrays import Floats
from fcvd.odometry.lio.messages import GRAVITY_MPS2, LidarFrame, Seed
from fcvd.sim.devices.lidar.imu import FakeImu
from fcvd.sim.devices.lidar.scanner import SHOT_S, Scanner
from fcvd.sim.world.body import Body
from fcvd.sim.world.world import World

_SHOTS, _STEPS = 10_000, 2  # in a step, and in a frame
_STEP_S = _SHOTS * SHOT_S


def carried(
    world: World, path: Callable[[float], Body], seed: int = 0
) -> Iterator[tuple[LidarFrame, Seed]]:
    """Frames of 0.1 s with the rotors turning, and the lidar's true state at the end of each."""
    scanner = Scanner(world, (0, 20, 0), (0, 0, 0.1), 0.35, seed)
    imu = FakeImu(scanner.mount, scanner.offset_m, seed)
    imu.vibration = 1.0

    def velocity(time_s: float) -> Floats:
        return (path(time_s + 1e-3).position - path(time_s - 1e-3).position) / 2e-3

    for first in count(0, _STEPS):
        points, samples = [], []
        for step in range(first, first + _STEPS):
            start, end = path(step * _STEP_S), path((step + 1) * _STEP_S)
            points.append(scanner.shoot(step * _SHOTS, _SHOTS, start, end).points_m)
            felt = imu.samples(start, end, velocity(end.time_s).tolist())
            samples += [(time_s, *values) for time_s, values in felt]
        times_s = (first * _SHOTS + np.arange(_STEPS * _SHOTS)) * SHOT_S
        rows = np.array(samples) * np.repeat([1, GRAVITY_MPS2], (4, 3))
        placed = scanner.placement(end).astype(float)
        true = Seed(placed[:, :3], placed[:, 3], velocity(end.time_s))
        yield LidarFrame(end.time_s, np.concatenate(points), times_s, rows), true
