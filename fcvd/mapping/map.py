"""The map of the site, kept up from lidar sweeps."""

import math
from typing import NamedTuple

import numpy as np

from fcvd import tuning
from fcvd.arrays import Bools, Floats, Ints, finite_rows
from fcvd.errors import InputError
from fcvd.geometry.camera import Vector, minus, norm, row
from fcvd.geometry.voxels import Voxels, fixed_voxels
from fcvd.jit import kernel
from fcvd.mapping.clearance import Space, fence_edges
from fcvd.mapping.clutter import Clutter, beside_standing
from fcvd.mapping.foresight import LidarView
from fcvd.mapping.free_space import (
    AGE_SWEEPS,
    FreeSpace,
    grow_older,
    is_seen,
    look,
    nothing_seen,
    visited,
)
from fcvd.mapping.movers import Movers
from fcvd.mapping.occupancy import BAND_M, add_returns, clear_seen_through, in_range, only_the_model
from fcvd.mapping.range_image import range_image
from fcvd.mapping.relabel import retargeted, widened
from fcvd.mapping.scenery import Scenery
from fcvd.mapping.sweep import Sweep
from fcvd.mapping.window import LidarWindow
from fcvd.mission.fence import Fence

_BAND_PER_ERROR, _BAND_STEP_M, _WIDEST_BAND_M = 1.4, 0.1, 1.0
_LEAN_SWEEPS = 40  # over which the airframe's tilt is averaged, to leave the wind's part
_FREE_M = 0.42  # a return amid this much seen space is no part of something that stood there
_FLOOR_ARMS_M = 1.0  # ArduPilot's floor counts from a climb of FENCE_MARGIN above it, at least this
_TILT_ERROR_RAD = 0.025  # shifts a far ceiling into space that was seen a moment ago


class Change(NamedTuple):
    """The new obstacles that a sweep has shown."""

    points_enu_m: Floats
    blocks: Ints  # of the clutter, that have a new cell


class Map:
    """Solids, free space, movers and scenery, within a fence."""

    def __init__(
        self, model_enu_m: Floats, fence: Fence | None = None, range_m: float = 7.0
    ) -> None:
        """`range_m` is the camera's."""
        self._range_m = range_m
        self.model_enu_m, self.target = model_enu_m, fixed_voxels(model_enu_m)
        fence = fence or Fence()
        self._fence = fence_edges(fence), float(fence.ceiling_m)
        self._floor_m, self._highest_m = float(fence.floor_m), -math.inf
        self._errors_m: dict[str, float] = {}
        self._drift_m: float | None = None
        self.forget()

    def forget(self) -> None:
        """Keep only the model."""
        self.occupancy = only_the_model(self.model_enu_m)
        self.seen, self.movers = nothing_seen(), Movers()
        self.scenery = Scenery(self._range_m)
        self._window, self._sweeps = LidarWindow(), 0
        self.lidar = LidarView(self._window.shaded)

    @property
    def blind(self) -> bool:
        """Whether the lidar returns nothing where it must."""
        return self._window.blind

    @property
    def about_to_age(self) -> bool:
        return (self._sweeps + 1) % AGE_SWEEPS == 0

    def retarget(self, model_enu_m: Floats, target: Voxels) -> None:
        """`target` holds the new model."""
        self.occupancy = retargeted(self.occupancy, self.target, target)
        self.model_enu_m, self.target = model_enu_m, target
        self.scenery.retarget(target, self.occupancy.band_m)

    def allow_for(self, error_m: float, cause: str = "drift") -> None:
        """Fit the band round the target to how far its returns now fall from it, by any cause."""
        if cause == "drift" and (self._drift_m is not None or "misfit" in self._errors_m):
            error_m = self._drift_m or 0.0  # `error_m` only stands in for what is measured
        self._errors_m[cause] = error_m
        band_m = min(max(_BAND_PER_ERROR * max(self._errors_m.values()), BAND_M), _WIDEST_BAND_M)
        if band_m > self.occupancy.band_m:
            self.occupancy = widened(self.occupancy, self.target, band_m + _BAND_STEP_M)
            self.scenery.retarget(self.target, self.occupancy.band_m)
        elif band_m == BAND_M or band_m < self.occupancy.band_m - 2 * _BAND_STEP_M:
            self.occupancy = self.occupancy._replace(band_m=band_m)

    def space(
        self, pose: Floats, nominal: Floats | None = None, creepable: Floats | None = None
    ) -> Space:
        """For a vehicle at `pose`, with these knots of the nominal path nearby."""
        nominal = np.ascontiguousarray(pose[None] if nominal is None else nominal)
        self._highest_m = max(self._highest_m, float(pose[2]))
        return Space(
            self.occupancy.solid,
            self.seen,
            *self._fence,
            self._floor_m if self._highest_m >= self._floor_m + _FLOOR_ARMS_M else -math.inf,
            self.movers.cylinders,
            nominal,
            nominal if creepable is None else creepable,
            low_m=nominal[:, 2].min() - tuning.LOW_BELOW_M,
            vehicle=tuple(pose[:3].tolist()),
            lidar=self.lidar,
        )

    def add(self, sweep: Sweep) -> Change:
        points = finite_rows(sweep.points_enu_m, 3, "the sweep")
        origin = finite_rows([sweep.origin_enu_m], 3, "the sweep's origin")[0]
        axes = finite_rows(sweep.axes_enu, 3, "the sweep's axes")
        doubtful = np.zeros(len(points), np.bool_)
        if sweep.doubtful is not None:
            doubtful = np.ascontiguousarray(sweep.doubtful, np.bool_)
        if len(axes) != 3 or doubtful.shape != (len(points),):
            raise InputError("a sweep needs three axes, and one `doubtful` flag for each point")

        self._highest_m = max(self._highest_m, float(origin[2]))
        self._drift_m = sweep.drift_m
        image = range_image(points, origin, axes)
        if self.about_to_age:
            grow_older(self.seen)
        window, self._sweeps = self._window, self._sweeps + 1
        if sweep.whole:
            own_m = np.empty((0, 3)) if sweep.airframe_m is None else sweep.airframe_m
            window.judge(image, finite_rows(own_m, 3, "the airframe"), self.occupancy.solid)
        self._follow_lidar(sweep)
        # A return is kept however poor the lidar's sight; only free space needs good sight.
        near = in_range(points, doubtful, image.origin)
        self.occupancy, fresh = add_returns(self.occupancy, self.target, *near, self._sweeps)
        intruding = _intruding(self.seen, self.scenery.clutter, fresh, image.origin, self._sweeps)
        self.movers.add(fresh[intruding], self._sweeps)
        blocks = self.scenery.add_returns(
            self.occupancy, self.target, points, doubtful, image, self._sweeps
        )
        if window.sighted:
            if sweep.whole:
                parts = image, window.shaded, self.movers.cylinders, self._sweeps
                clear_seen_through(self.occupancy, self.seen, *parts)
                self.scenery.look(image, window.shaded, self._sweeps)
            self.seen = look(self.seen, image, window.shaded, self._sweeps, sweep.whole)
        return Change(fresh, blocks)

    def visit(self, point_enu_m: Floats, radius_m: float, on_trust: bool = False) -> None:
        """Where the vehicle has been, sight does not grow stale."""
        x, y, z = point_enu_m[:3].tolist()
        self.seen = visited(self.seen, (x, y, z), radius_m, on_trust)

    def add_survey(self, points_enu_m: Floats) -> None:
        """Map a cloud that shows all there is, so that no space counts as unseen."""
        points = finite_rows(points_enu_m, 3, "the survey")
        exact = np.zeros(len(points)), np.ones(len(points), np.uint8)
        self.occupancy, fresh = add_returns(self.occupancy, self.target, points, *exact, 0)
        self.scenery.add_survey(fresh)
        self.seen = self.seen._replace(everything=True)

    def _follow_lidar(self, sweep: Sweep) -> None:
        self.lidar = self.lidar._replace(shaded=self._window.shaded)
        if sweep.mount is not None and sweep.centre_enu_m is not None:
            up, lean = sweep.mount[:, 2] @ sweep.axes_enu, np.array(self.lidar.lean)
            east, north = (lean + (up[:2] - lean) / min(self._sweeps, _LEAN_SWEEPS)).tolist()
            mount = row(sweep.mount, 0), row(sweep.mount, 1), row(sweep.mount, 2)
            above_m = float((sweep.origin_enu_m - sweep.centre_enu_m) @ up)
            self.lidar = LidarView(self._window.shaded, mount, (east, north), above_m)


@kernel
def _intruding(
    seen: FreeSpace, clutter: Clutter, points: Floats, lidar: Vector, sweep: int
) -> Bools:
    """Which returns lie amid seen space, and are no smear of something that stands still."""
    amid = np.empty(len(points), np.bool_)
    for i in range(len(points)):
        point = row(points, i)
        amid[i] = is_seen(seen, point, _FREE_M + _TILT_ERROR_RAD * norm(minus(point, lidar)))
        amid[i] = amid[i] and not beside_standing(clutter, point, sweep)
    return amid
