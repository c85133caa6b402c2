"""Lidar data as the map takes it."""

from dataclasses import dataclass

from fcvd.arrays import Bools, Floats


@dataclass(frozen=True)
class Sweep:
    """The returns of about 0.1 s, each placed by the pose of its own time.

    Misses and returns from the airframe are left out. Returns past the map's range stay in, since
    they prove free space.
    """

    points_enu_m: Floats  # (n, 3)
    origin_enu_m: Floats  # where the lidar was in mid-sweep
    axes_enu: Floats  # (3, 3): its x, y and z axes then, as rows
    doubtful: Bools | None = None  # (n,): tagged by the lidar as smear, dust or noise
    whole: bool = True  # no packet was lost, so a direction with no return had a miss
