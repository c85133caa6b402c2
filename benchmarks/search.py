"""The search ablation: plain A* against Φ-A* with a cold and a warm cache.

    python benchmarks/search.py [--runs 20]

Each run is a new seeded world, 40 to 65 m long, with a wall as the target. OR is the share of the
search's own samples in which obstacles stop over 1% of the rays that would reach the wall, cast at
the true meshes.
"""

import argparse
import time

import numpy as np
import trimesh

from fcvd.config.limits import limits_for
from fcvd.config.planning import Camera, PlannerSettings, Vehicle
from fcvd.geometry.camera import camera_axes
from fcvd.mission.path import NominalPath
from fcvd.navigation.horizon import Horizon
from fcvd.navigation.navigator import Navigator
from fcvd.planner.replan import FcVision
from fcvd.planner.search import Demand, connect
from fcvd.planner.trajectory.timing import Schedule
from fcvd.sim.world.raycast.solid import Solid
from fcvd.sim.world.shapes import ball, box, rod
from fcvd.target.surface import SPACING_M, Surface

VEHICLE = Vehicle(radius_m=0.2)
LIMITS = limits_for(VEHICLE, Camera())
WALL_Y_M, WALL_HEIGHT_M = 5.0, 6.0
MOST_NODES = 20_000
# In this order. Cold, no table of the map has been filled either.
METHODS = {"plain A*": Demand.SAFE_ONLY, "Φ-A*, cold": Demand.CLEAN, "Φ-A*, again": Demand.CLEAN}


def corridor(rng, length_m):
    """Crates and pillars between the wall and a second one, under a ceiling."""
    middle_m = length_m / 2
    parts = [
        box((middle_m, -1.6, 3), (length_m + 12, 0.2, 6)),
        box((middle_m, 1.75, 6.1), (length_m + 12, 6.5, 0.2)),
    ]
    for x in np.arange(6, length_m - 5, 5.0):
        x, y = x + rng.uniform(-1, 1), rng.uniform(0, 3.0)
        crate = box((x, y, 1.2), (rng.uniform(0.6, 1.5), rng.uniform(0.6, 1.2), 2.4))
        parts.append(crate if rng.random() < 0.5 else rod((x, y, 0), (x, y, 6), 0.25))
    return np.concatenate(parts)


def forest(rng, length_m):
    parts = []
    for _ in range(int(length_m / 2.5)):
        x, y, top_m = rng.uniform(6, length_m - 6), rng.uniform(-3, 2.7), rng.uniform(3, 5)
        parts += [rod((x, y, 0), (x, y, top_m), 0.12), ball((x, y, top_m), rng.uniform(0.5, 0.9))]
    return np.concatenate(parts)


def problem_for(obstacles, ends):
    length_m = ends[1, 0]
    x, z = np.meshgrid(
        np.arange(-6, length_m + 6, SPACING_M), np.arange(0, WALL_HEIGHT_M, SPACING_M)
    )
    wall = np.column_stack([x.ravel(), np.full(x.size, WALL_Y_M), z.ravel()])
    x, y = np.meshgrid(np.arange(-6, length_m + 6, 0.15), np.arange(-8, WALL_Y_M, 0.15))
    mesh = trimesh.Trimesh(**trimesh.triangles.to_kwargs(obstacles))
    cloud = trimesh.sample.sample_surface(mesh, int(400 * mesh.area), seed=0)[0]
    ground = np.column_stack([x.ravel(), y.ravel(), np.zeros(x.size)])
    target = Surface(wall, np.tile((0.0, 1.0, 0.0), (len(wall), 1)))
    navigator = Navigator(NominalPath(ends[:, :5]), target, VEHICLE, Camera(), PlannerSettings())
    navigator.map.add_survey(np.vstack([cloud, ground]))
    course = navigator.legs.itinerary.scan(0.0)
    horizon = Horizon.starting(
        course, Schedule.at_rest(ends[0, :5], 0.0, LIMITS.averaged)
    ).reaching(np.inf)
    return navigator.problem(horizon, FcVision())


def occluded_percent(solid, line):
    grid = np.mgrid[-1:1:40j, -1:1:30j].reshape(2, -1).T * (LIMITS.tan_across, LIMITS.tan_up)
    spoilt = []
    for pose in line:
        rays = np.column_stack([np.ones(len(grid)), grid]) @ camera_axes(pose[3], pose[4], 0.0)
        depth_m = (WALL_Y_M - pose[1]) / rays[:, 1]
        height_m = pose[2] + depth_m * rays[:, 2]
        on = (
            (depth_m > 0) & (depth_m < LIMITS.range_m) & (height_m > 0) & (height_m < WALL_HEIGHT_M)
        )
        spoilt.append(not on.any() or np.mean(solid.cast(pose[:3], rays[on]) < depth_m[on]) > 0.01)
    return 100 * np.mean(spoilt)


def run(make, seed):
    """For each method: milliseconds, length and OR; NaN if it found no way."""
    rng = np.random.default_rng(seed)
    length_m = rng.uniform(40, 65)
    ends = np.array([[x, 0.0, 2.0, 0.0, np.pi / 2, 0.0] for x in (0.0, length_m)])
    obstacles = make(rng, length_m)
    problem, solid, rows = problem_for(obstacles, ends), Solid(obstacles), {}
    for name, demand in METHODS.items():
        began_s = time.thread_time()
        line = connect(problem, *ends, demand, MOST_NODES)[0]
        took_ms = 1000 * (time.thread_time() - began_s)
        rows[name] = (took_ms, np.nan, np.nan)
        if line is not None:
            flown_m = np.linalg.norm(np.diff(line[:, :3], axis=0), axis=1).sum()
            rows[name] = (took_ms, flown_m, occluded_percent(solid, line))
    return rows


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--runs", type=int, default=20)
    runs = parser.parse_args().runs
    run(forest, 0)  # loads the kernels
    print("| World | Method | Latency, ms | ÷ plain A* | Length, m | OR, % | Found |")
    print("|---|---|---|---|---|---|---|")
    for make in (corridor, forest):
        results = [run(make, seed) for seed in range(runs)]
        plain_ms = np.mean([result["plain A*"][0] for result in results])
        for name in results[0]:
            rows = np.array([result[name] for result in results])
            took_ms, flown_m, occluded = np.nanmean(rows, axis=0)
            figures = f"{took_ms:.2f} | {took_ms / plain_ms:.1f} | {flown_m:.1f} | {occluded:.2f}"
            print(
                f"| {make.__name__} | {name} | {figures} | {np.isfinite(rows[:, 1]).sum()}/{runs} |"
            )


if __name__ == "__main__":
    main()
