"""The odometer's cost, memory and error over an hour.

    python benchmarks/odometry.py SCENES [--minutes N]

SCENES holds church/, for the yardstick. For the first quarter the lidar hovers at the end of a
gallery, where nearly every shot returns. It then flies down the gallery at 2 m/s, so that the map
meets new ground all the time and has to drop the old.
"""

import argparse
import math
import resource
import sys
import time
from itertools import islice
from pathlib import Path

import numpy as np
import yardstick

from fcvd.daemon.odometry.child import Order, OrderTaker
from fcvd.odometry.lio.messages import LidarFrame, Seed, Trust
from fcvd.odometry.lio.odometer import warm_up
from fcvd.sim.devices.lidar.carried import carried
from fcvd.sim.world.body import Body
from fcvd.sim.world.shapes import box
from fcvd.sim.world.world import NO_TRIANGLES, World
from fcvd_drivers.mid360.packets import POINT, SHOTS
from fcvd_drivers.mid360.stream import Shots

MARK_UNITS = 8.0
SPEED_MPS = 2.0
PARTS = 8


def gallery(length_m: float) -> World:
    """16 m wide and 7 m high, with piers along both walls."""
    rng, middle_m = np.random.default_rng(0), length_m / 2
    shell = [box((middle_m, side, 3.5), (length_m + 40, 0.4, 7)) for side in (-8, 8)]
    shell += [box((middle_m, 0, 7), (length_m + 40, 16, 0.4)), box((-10, 0, 3.5), (0.4, 16, 7))]
    places = np.cumsum(rng.uniform(3, 7, int(length_m / 4) + 20)) - 10
    piers = [box((x, rng.choice((-7, 7)), 3.5), (0.8, 2, 7)) for x in places]
    return World(np.concatenate(shell + piers), NO_TRIANGLES, 0.0)


def body_at(time_s: float, hover_s: float) -> Body:
    gone_s = max(time_s - hover_s, 0.0)
    x = SPEED_MPS * (math.hypot(gone_s, 3) - 3)
    return Body(time_s, x, 2 * (1 - math.cos(gone_s / 5)), 3.0, yaw=1 - math.cos(gone_s / 3))


def order_for(frame: LidarFrame, seed: Seed | None) -> Order:
    """As packets, so that their decoding is timed too."""
    records = np.zeros((len(frame.points_m) // SHOTS, SHOTS), POINT)
    records["x"], records["y"], records["z"] = np.rint(
        1e3 * frame.points_m[: records.size].T
    ).reshape(3, -1, SHOTS)
    shots = Shots(frame.times_s[SHOTS // 2 : records.size : SHOTS], records.view(np.uint8))
    return Order(frame.end_s, shots, frame.imu, None, seed, 0.55)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("scenes", type=Path)
    parser.add_argument("--minutes", type=float, default=60.0)
    given = parser.parse_args()
    length_s, taker, worst = 60 * given.minutes, OrderTaker(), 0.0
    warm_up()
    frames = carried(gallery(SPEED_MPS * length_s), lambda time_s: body_at(time_s, length_s / 4))
    print("| Minute | Flown, m | Units a frame | p99 | Memory, MB | Error, m | Stated, m | Held |")
    print("|---" * 8 + "|")
    for _ in range(PARTS):
        unit_ms, spent_ms, held = yardstick.unit_ms(given.scenes / "church"), [], []
        for frame, true in islice(frames, round(10 * length_s / PARTS)):
            order = order_for(frame, true if frame.end_s < 0.15 else None)
            start_s = time.process_time()
            fix = taker.step(order)
            spent_ms.append(1e3 * (time.process_time() - start_s))
            held.append(fix.trust is Trust.GOOD)
        mean, p99 = np.mean(spent_ms) / unit_ms, np.percentile(spent_ms, 99) / unit_ms
        worst, peak_mb = max(worst, mean), resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
        error_m = math.dist(fix.position_m, true.position_m)
        print(
            f"| {frame.end_s / 60:.1f} | {true.position_m[0]:.0f} | {mean:.1f} | {p99:.1f} "
            f"| {peak_mb:.0f} | {error_m:.3f} | {fix.sigma_m:.3f} | {np.mean(held):.1%} |",
            flush=True,
        )
    sys.exit(int(worst > MARK_UNITS))


if __name__ == "__main__":
    main()
