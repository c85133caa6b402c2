"""What goes into a planning cycle and what comes out. All of it is immutable."""

from dataclasses import dataclass, field
from enum import Enum

import numpy as np

from fcvd.arrays import Floats
from fcvd.planner.trajectory.spline import Trajectory


class Leg(Enum):
    APPROACH = "approach"
    SCAN = "scan"
    RETURN = "return"
    DONE = "done"  # at rest above the landing point, or at the scan's end if there is none


class Trouble(Enum):
    VIEW_BLOCKED = "view_blocked"  # no clean way was found; this is the least occluded safe one
    WAY_BLOCKED = "way_blocked"  # no safe way was found; the trajectory stops short
    CREEPING = "creeping"  # the nominal path leads through space that the lidar has not seen
    LOOKING = "looking"  # a turn or a detour, for the lidar to see the way
    VIEWPOINT_SKIPPED = "viewpoint_skipped"  # a part of the scan could not be reached
    NO_LANDING = "no_landing"  # no mapped level ground was found


@dataclass(frozen=True)
class Plan:
    trajectory: Trajectory  # checked, and it ends at rest
    path: Floats  # (n, 5): the repaired path to the horizon, which may run on past the trajectory
    leg: Leg
    progress: float  # place on the nominal path: 2.5 is midway from viewpoint 2 to 3
    coverage: float | None  # share of the intended surface shown so far; None with no target
    repaired: bool  # this cycle changed the path
    troubles: frozenset[Trouble] = frozenset()
    home_s: float = 0.0  # that the way home and the landing need from here
    state: object = field(default=None, repr=False, compare=False)  # the navigator's own


@dataclass(frozen=True)
class Request:
    """Asks for a plan.

    With `following`, the new trajectory has the same clock as that plan's and equals it up to
    `splice_s`, so it may replace it at any time until then; a later answer must be dropped.
    Without, the new trajectory starts at rest at `pose`, at time `splice_s`.
    """

    pose: Floats  # x, y, z, pitch, yaw of the vehicle now
    following: Plan | None = None
    splice_s: float = 0.0
    tracking_error_m: float = 0.0  # the largest recent distance from the reference
    # (n, 6): x, y, z, pitch, yaw, roll of the camera, every 0.2 s of scan since the last request
    frames: Floats = field(default_factory=lambda: np.empty((0, 6)))
    go_home: bool = False  # give up the scan and return
    # The clean photos saved since then, as frames. With None, the frames stand for photos.
    # The clean photos saved since then, as frames. With None, the frames stand for photos.
    photos: Floats | None = None


@dataclass(frozen=True)
class Progress:
    """All that a later flight needs to go on with the same mission and target."""

    place: float  # as `Plan.progress`
    clean_frames: Floats  # the proven ones, as `Request.frames`, but from the first viewpoint
