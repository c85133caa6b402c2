"""Which course is being flown: the approach, the scan, the return; and what follows a break."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from fcvd.arrays import Floats, finite_rows
from fcvd.planner.course import Course, Itinerary
from fcvd.planner.horizon import Horizon
from fcvd.planner.messages import Leg, Request
from fcvd.planner.route import MARK, joined
from fcvd.planner.timing import Schedule

_GIVE_UP_AFTER_S = 12.0  # of being stuck with the course's end inside the horizon
_REJOIN_WITHIN_M = 3.0


class Sequence:
    def __init__(
        self, itinerary: Itinerary, place: float, land_at: Callable[[Floats], Floats]
    ) -> None:
        """`land_at` gives a clear landing point near the mission's."""
        self.itinerary = itinerary
        self.place = min(max(place, 0.0), itinerary.last_place)
        self.latest: Horizon | None = None
        self._land_at = land_at
        self._scanned = False

    def ends_scan(self, horizon: Horizon) -> bool:
        last = horizon.course.places[-1] >= self.itinerary.last_place
        return horizon.course.leg is Leg.SCAN and horizon.reaches_end and last

    def horizon_for(self, request: Request) -> tuple[Horizon, bool]:
        """The state at the splice, on the next course if the vehicle is through with this one;
        and whether it left this one without reaching its end."""
        followed = request.following.memo if request.following else None
        if not isinstance(followed, Horizon):
            return self._restarted(request), False
        horizon = followed.cut_at(request.splice_s)
        course = horizon.course
        if course.leg is Leg.SCAN:
            self.place = course.place(horizon.mark)
            if (moved := self.itinerary.caught_up(course)) is not course:
                horizon = replace(horizon, course=moved, bent=True)
        if horizon.resting_s is None or not horizon.at_rest or course.leg is Leg.DONE:
            return horizon, False
        rested_s, past = request.splice_s - horizon.resting_s, horizon.schedule
        pose = past.samples[-1, :5]
        if request.go_home and course.leg is not Leg.RETURN:
            return Horizon.starting(self._way_home(pose), past), False
        if horizon.put_off is not None:
            return horizon, False
        arrived = len(horizon.route) == 1 and horizon.reaches_end
        may_give_up = horizon.reaches_end and course.leg is not Leg.RETURN
        if not (
            rested_s >= course.dwell_s if arrived else may_give_up and rested_s > _GIVE_UP_AFTER_S
        ):
            return horizon, False
        whole = arrived and (horizon.last_visited or not self.ends_scan(horizon))
        return Horizon.starting(self._course_after(course, pose), past), not whole

    def _restarted(self, request: Request) -> Horizon:
        pose = finite_rows([request.pose], 5, "the pose")[0]
        past, latest = Schedule.at_rest(pose, request.splice_s), self.latest
        if self._scanned or request.go_home:
            return Horizon.starting(self._way_home(pose), past)
        if latest is not None and latest.course.leg is Leg.SCAN:
            # After a hold, the route that was being flown is still the best one known.
            known = latest.route if latest.put_off is None else latest.put_off
            apart_m = np.linalg.norm(known[:, :3] - pose[:3], axis=1)
            nearest = int(np.argmin(apart_m[: latest.frozen + 4]))
            if apart_m[nearest] < _REJOIN_WITHIN_M:
                here = np.append(pose, known[nearest, MARK])[None]
                route = joined(here, known[min(nearest + 1, len(known) - 1) :])
                anew = Horizon(latest.course, route, past, latest.bent, latest.last_visited)
                return replace(anew, furthest=latest.furthest, new=True)
        return Horizon.starting(self.itinerary.approach(pose, self.place), past)

    def _course_after(self, course: Course, pose: Floats) -> Course:
        if course.leg is Leg.RETURN:
            return self.itinerary.done(pose, self.place)
        self.place = float(course.places[-1])
        if course.leg is Leg.APPROACH or self.place < self.itinerary.last_place:
            return self.itinerary.scan(self.place)
        self._scanned = True
        return self._way_home(pose)

    def _way_home(self, pose: Floats) -> Course:
        landing_enu_m = self.itinerary.landing_enu_m
        if landing_enu_m is None:
            return self.itinerary.done(pose, self.place)
        return self.itinerary.way_home(pose, self.place, self._land_at(landing_enu_m))
