"""Time and peak memory of the readers, at a usual size and at ten times that.

    python benchmarks/inputs.py [--scale 0.1]

Each case runs in a process of its own. Times are CPU seconds, without imports or compiling.
"""

import argparse
import re
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from fcvd.config.planning import Camera
from fcvd.config.target import TargetSettings
from fcvd.geometry.geodesy import GeoPoint, SiteFrame
from fcvd.mission.convert import from_viewpoints
from fcvd.mission.files import load_mission, write_mission
from fcvd.mission.path import NominalPath
from fcvd.mission.route import build_route
from fcvd.target.load import load_model, surface_for
from fcvd.target.warm import warm_up

HOME = GeoPoint(47.0, 8.0, 400.0)
SITE = SiteFrame(HOME)
USUAL = {"plan": 3000, "waypoints": 3000} | dict.fromkeys(("ply", "pcd", "laz", "xyz"), 2_000_000)


def make(file: Path, count: int) -> None:
    """A mission of `count` items, or a facade 20 m high with 2,500 points on each square metre."""
    rng = np.random.default_rng(0)
    if file.suffix in (".plan", ".waypoints"):
        poses = rng.uniform((-50, -50, 5, -1, -3), (50, 50, 30, 0, 3), (count // 3, 5))
        write_mission(file, from_viewpoints(poses, SITE, HOME, "px4"))
        return
    points = rng.uniform((0, 0, 0), (count / 50_000, 0.01, 20), (count, 3))
    if file.suffix == ".xyz":
        np.savetxt(file, points, "%.3f")
    elif file.suffix == ".ply":
        import trimesh

        trimesh.PointCloud(points).export(file)
    elif file.suffix == ".pcd":
        from pypcd4 import Encoding, PointCloud

        PointCloud.from_xyz_points(points.round(3)).save(file, Encoding.BINARY_COMPRESSED)
    else:
        import laspy

        cloud = laspy.create(point_format=0)
        cloud.header.scales = [0.001] * 3
        cloud.x, cloud.y, cloud.z = points.T
        cloud.write(file)


def measure(file: Path) -> str:
    is_mission = file.suffix in (".plan", ".waypoints")
    SITE.to_enu(HOME)
    if not is_mission:
        warm_up()
    start_s = time.process_time()
    if is_mission:
        build_route(load_mission(file), SITE, Camera())
    else:
        model = load_model(TargetSettings(model=file, origin=HOME))
        assert model
        path = NominalPath(np.array([[x, -5, 10, 0, np.pi / 2] for x in (0.0, 40.0)]))
        surface_for(model, SITE, path, Camera())
    peak_kb = re.findall(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[0]
    return f"{time.process_time() - start_s:.2f} s, {int(peak_kb) / 1000:.0f} MB"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--scale", type=float, default=1.0, help="of every size")
    parser.add_argument("--measure", type=Path, help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.measure:
        print(measure(arguments.measure))
        return
    with tempfile.TemporaryDirectory() as folder:
        for suffix, usual in USUAL.items():
            for count in (round(times * usual * arguments.scale) for times in (1, 10)):
                file = Path(folder) / f"input.{suffix}"
                make(file, count)
                print(f"{suffix:<10}{count:>11,}  ", end="", flush=True)
                subprocess.run([sys.executable, __file__, "--measure", file], check=True)


if __name__ == "__main__":
    main()
