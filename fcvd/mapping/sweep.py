"""Lidar data as the map takes it."""

from dataclasses import dataclass

from fcvd.arrays import Bools, Floats


@dataclass(frozen=True)
class Sweep:
    """The returns of about 0.1 s, each placed by the pose of its own time.

    Misses are left out, and returns from the airframe kept apart. Returns past the map's range
    stay in, since they prove free space.
    """

    points_enu_m: Floats  # (n, 3)
    origin_enu_m: Floats  # where the lidar was in mid-sweep
    axes_enu: Floats  # (3, 3): its x, y and z axes then, as rows
    doubtful: Bools | None = None  # (n,): tagged by the lidar as smear, dust or noise
    whole: bool = True  # few packets were lost, so a direction with no return had a miss
    airframe_m: Floats | None = None  # (m, 3), in the lidar's frame
    mount: Floats | None = None  # (3, 3): its axes in the airframe's forward, left and up, as rows
    centre_enu_m: Floats | None = None  # of the vehicle
    drift_m: float | None = None  # of the poses that placed it, if their source knows
