"""All that one replan reads. Kernels take it whole."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fcvd.arrays import Floats, Ints
from fcvd.config.limits import Limits
from fcvd.coverage.uncovered import Elements, Uncovered
from fcvd.mapping.clearance import Space
from fcvd.visibility.masks import Masks
from fcvd.visibility.occlusion import Occluders


class Anchor(NamedTuple):
    """A pose that the route should pass."""

    pose: Floats
    price_per_m: float


class Anchors(NamedTuple):
    poses: Floats
    price_per_m: Floats

    @staticmethod
    def of(anchors: Sequence[Anchor]) -> "Anchors":
        poses = np.array([anchor.pose[:5] for anchor in anchors], float).reshape(-1, 5)
        return Anchors(poses, np.array([anchor.price_per_m for anchor in anchors], float))


class Problem(NamedTuple):
    limits: Limits
    space: Space
    occluders: Occluders
    masks: Masks
    elements: Elements  # all of the intended surface
    uncovered: Uncovered
    nominal: Floats  # the knots of the whole course
    viewpoints: Ints  # those of them that are viewpoints, or goals on the way
    standoffs_m: Floats  # as planned, for those of the knots that lie beside the route
    anchors: Anchors = Anchors.of([])
    scanning: bool = True  # or in transit, where only the end matters
    watching: bool = True  # frames between viewpoints must be clean too
    frozen: int = 1  # the route's first knots shape what is flown before the splice, and must stay
    entry_place: float = 0.0  # on the route, at the splice,
    entry_mps: float = 0.0  # and the speed there
    creeps: bool = False  # unseen space on the nominal path may be entered slowly
    open_end: bool = False  # the scan's last viewpoint is reached, so catch-up views may follow
    arrives_within_m: float = 1.0  # until then the route ends this near the course's last knot
    looking: bool = False  # it has made no progress since a look
    stuck: bool = False  # the vehicle has had to stay at rest
