"""The map and the fence, and what they say of where the vehicle may be."""

import math

import numpy as np

from fcvd.arrays import Floats
from fcvd.mapping.site import SiteMap
from fcvd.mission.fence import Fence
from fcvd.planner.horizon import Horizon
from fcvd.planner.route import MARK, YAW
from fcvd.planner.rules import Rules
from fcvd.planner.space import Space, fence_edges, vehicle_room_m

_TRUSTED_M = 0.15
_LOW_BELOW_M = 0.4  # under the nominal path


class Surroundings:
    def __init__(self, model_enu_m: Floats, fence: Fence) -> None:
        self.site = SiteMap(model_enu_m)
        self._edges, self._ceiling_m = fence_edges(fence), float(fence.ceiling_m)

    def along(self, horizon: Horizon, rules: Rules) -> Space:
        course, route = horizon.course, horizon.route
        nominal = course.knots[max(int(route[0, MARK]) - 4, 0) : round(route[-1, MARK]) + 5]
        space = self._space(nominal, horizon.schedule.samples[-1], course.creep_from)
        room_m = vehicle_room_m(space, rules.clearance_m)
        if room_m >= rules.clearance_m and not (horizon.at_rest and horizon.bent):
            return space  # in free flight, the bar would keep polishing from crossing an obstacle
        return space._replace(barred_below_m=min(room_m, rules.least_clearance_m) - 0.04)

    def about(self, pose: Floats) -> Space:
        return self._space(pose[None], pose, 0.0)

    def trust(self, pose: Floats, rules: Rules) -> None:
        """The lidar never sees all round itself, so no start from rest could be made otherwise.
        Doing this as the vehicle moves would let it inch through anything."""
        radius_m = rules.body_m + _TRUSTED_M
        nose = radius_m * np.array([math.cos(pose[YAW]), math.sin(pose[YAW]), 0.0])
        for centre in (pose[:3], pose[:3] + nose):
            self.site.take_as_seen(centre, radius_m)

    def _space(self, nominal: Floats, pose: Floats, creep_from: float) -> Space:
        site = self.site
        return Space(
            solid=site.occupancy.solid,
            seen=site.seen,
            fence=self._edges,
            ceiling_m=self._ceiling_m,
            movers=site.motion.cylinders,
            nominal=np.ascontiguousarray(nominal),
            creepable=nominal[nominal[:, -1] >= creep_from],
            low_m=nominal[:, 2].min() - _LOW_BELOW_M,
            vehicle=tuple(pose[:3].tolist()),
            lidar_up=site.lidar_up(pose[YAW]),
        )
