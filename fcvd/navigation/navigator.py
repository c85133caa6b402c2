"""The navigator: lidar sweeps in, checked trajectories out."""

import copy
import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from fcvd import tuning
from fcvd.arrays import Bools, Floats, finite_rows
from fcvd.config.limits import limits_for
from fcvd.config.planning import Camera, PlannerSettings, Vehicle
from fcvd.coverage.gaps import Coverage
from fcvd.coverage.ledger import Ledger
from fcvd.coverage.uncovered import uncovered_of
from fcvd.geometry.camera import Vector, row
from fcvd.geometry.voxels import Voxels, fixed_voxels
from fcvd.mapping.clearance import Space, clearance_at
from fcvd.mapping.export import all_obstacles
from fcvd.mapping.free_space import is_seen
from fcvd.mapping.map import Map
from fcvd.mapping.sweep import Sweep
from fcvd.mission.fence import Fence
from fcvd.mission.path import NominalPath
from fcvd.navigation.accounts import Accounts
from fcvd.navigation.course import Itinerary
from fcvd.navigation.horizon import Horizon
from fcvd.navigation.legs import Conditions, Legs
from fcvd.navigation.looking import way_out, with_look, without_look
from fcvd.navigation.messages import Leg, Plan, Progress, Request, Trouble
from fcvd.navigation.recovery import RecoveryState
from fcvd.navigation.threats import Watch, first_conflict_s, refuge
from fcvd.planner.budget import Budget
from fcvd.planner.collision_only import Approach, CollisionOnly, Transit
from fcvd.planner.cost import UNSAFE
from fcvd.planner.knots import PROGRESS
from fcvd.planner.problem import Anchors, Problem
from fcvd.planner.replan import FcVision, Strategy
from fcvd.planner.route import faults_ahead, in_danger, leads_out, priced
from fcvd.planner.target_aware import TargetAware
from fcvd.planner.trajectory.validate import Timed, braked, camera_frames, timed
from fcvd.target.surface import Surface
from fcvd.visibility.frames import occluded_frames
from fcvd.visibility.landmarks import landmarks_near, planned_standoffs_m
from fcvd.visibility.occluders import Visibility

_NO_SURFACE = Surface(np.empty((0, 3)), np.empty((0, 3)))
_COMMITTED_FRAMES = 20
_BURY_EVERY = 5  # cycles
_WARN_FRAMES = 10  # of the trajectory ahead, in which occlusion is reported


class TargetChange(NamedTuple):
    itinerary: Itinerary
    model_enu_m: Floats
    target: Voxels
    ledger: Ledger


def _free(seconds: float) -> None:
    """For a caller that counts no work."""


class Navigator:
    """Flies one mission. Not thread-safe, but for `prepared`. With no target it avoids collisions
    only."""

    def __init__(
        self,
        path: NominalPath,
        target: Surface | None,
        vehicle: Vehicle,
        camera: Camera,
        settings: PlannerSettings,
        *,
        fence: Fence | None = None,
        resume: Progress | None = None,
        home_enu_m: Vector | None = None,
    ) -> None:
        self._limits_for, self._settings = partial(limits_for, vehicle, camera), settings
        self.limits, self._error_m = self._limits_for(), 0.0
        itinerary, target = self._itinerary(path), target or _NO_SURFACE
        self._home_enu_m = None if home_enu_m is None else np.array(home_enu_m)
        self.map = Map(target.points_enu_m, fence, self.limits.range_m)
        self.legs = Legs(itinerary, self.map, resume.place if resume else 0.0, self._home_enu_m)
        self.ledger = Ledger(itinerary.seconds, resume.clean_frames if resume else None)
        self._open(self.ledger, target, self.map.target, itinerary)
        self._follow_target()
        self._cycles, self._watch = 0, Watch()
        self._accounts = Accounts()

    def observe(self, sweep: Sweep, charge: Callable[[float], None] = _free) -> bool:
        """Map a sweep. True if it shows a threat to the latest plan, which calls for a new one."""
        charge(tuning.SWEEP_S + tuning.RETURN_S * len(sweep.points_enu_m))
        if self.map.about_to_age:  # there may be no room left to stop before the next few metres
            for frame in self._watch.frames[:_COMMITTED_FRAMES]:
                self.map.visit(frame, self.limits.body_m + tuning.TRUSTED_M)
        change = self.map.add(sweep)
        if sweep.centre_enu_m is not None:
            self.map.visit(sweep.centre_enu_m, self.limits.body_m + tuning.TRUSTED_M)
        return self._watch.threatened(change, self.map, self._visibility, self.limits)

    def conflict_s(self, plan: Plan, from_s: float) -> float:
        """When a plan first comes too near to something that is mapped now; infinite if never."""
        return first_conflict_s(self.map, self.limits, plan.trajectory, from_s)

    def refuge(self, position_enu_m: Vector) -> Vector | None:
        """Where a vehicle at rest should step to, if something that moves is coming."""
        if len(movers := self.map.movers.cylinders) == 0:
            return None
        space = self.map.space(np.array(position_enu_m))._replace(movers=movers[:0])
        place = refuge(space, self.limits, movers)
        return None if math.isnan(place[0]) else place

    def prepared(
        self, path: NominalPath, target: Surface, drift_m: Floats | None = None
    ) -> TargetChange:
        """The slow part of going on with the same path, which may have moved, and a new target.
        `drift_m` is the part of its move that the estimate has made since the last one."""
        itinerary, points = self._itinerary(path), target.points_enu_m
        ledger, voxels = copy.copy(self.ledger), fixed_voxels(points)
        if drift_m is not None:
            ledger.carry(drift_m)
        self._open(ledger, target, voxels, itinerary)
        return TargetChange(itinerary, points, voxels, ledger)

    def retarget(self, change: TargetChange) -> None:
        change.ledger.catch_up(self.ledger)
        self.legs.itinerary, self.ledger = change.itinerary, change.ledger
        self.map.retarget(change.model_enu_m, change.target)
        self._follow_target()

    def occluded(self, frames: Floats) -> Bools:
        """By the present map, for rows of x, y, z, pitch, yaw and roll."""
        frames = finite_rows(frames, 6, "the frames")
        if len(frames) == 0 or not self.ledger.has_surface:
            return np.zeros(len(frames), np.bool_)
        return occluded_frames(self._visibility.occluders(self.limits, frames), self.limits, frames)

    def progress(self) -> Progress:
        return Progress(self.legs.place, self.ledger.frames_from_start())

    def result(self) -> Callable[[], tuple[Coverage | None, Floats]]:
        """The coverage and the obstacles as they are now, for any thread to work out."""
        self.ledger.bury(self.map.scenery.ground)
        coverage = self.ledger.coverage() if self.ledger.has_surface else lambda: None
        obstacles = all_obstacles(self.map.occupancy)
        return lambda: (coverage(), obstacles())

    def plan(
        self,
        request: Request,
        expired: Callable[[], bool] = lambda: False,
        charge: Callable[[float], None] = _free,
    ) -> Plan:
        """One cycle. Once `expired` is true, only safe ways are sought, and refining is brief."""
        charge(tuning.CYCLE_S)
        self._cycles += 1
        budget, self._error_m = (
            Budget(expired, charge, self._cycles),
            float(request.tracking_error_m),
        )
        transit = self._limits_for(self._error_m, in_transit=True)
        self.map.allow_for(self._error_m)
        self._accounts.enter(request, self.ledger, self._visibility, self.limits)
        if self._cycles % _BURY_EVERY == 0:
            self.ledger.bury(self.map.scenery.ground)
        if request.following is None:
            self._take_over(finite_rows([request.pose], 5, "the pose")[0])

        now = Conditions(transit, self._error_m, budget.spend)
        horizon, troubles = self.legs.horizon_for(request, now)
        leg = horizon.course.leg
        self.limits = self._limits_for(self._error_m) if leg is Leg.SCAN else transit
        pose, limits = horizon.schedule.samples[-1], self.limits
        if horizon.at_rest and not is_seen(
            self.map.seen, row(pose[None], 0), limits.radius_m + 0.05
        ):
            self.map.visit(pose, limits.body_m, on_trust=True)  # it has been carried there
        nominal_s = self.legs.itinerary.seconds_to(self.legs.place)
        free = leg is Leg.SCAN and not horizon.at_rest and horizon.pinned <= horizon.frozen
        self.ledger.delay.add(request.splice_s, nominal_s, free)
        if leg is Leg.DONE or (request.go_home and leg is not Leg.RETURN):
            stop = braked(self.limits, horizon.knots, horizon.schedule)
            return self._published(horizon, Timed(stop, True), troubles)
        return self._advanced(horizon, budget, troubles)

    def problem(self, horizon: Horizon, strategy: Strategy) -> Problem:
        """Gather the part of the map and of the ledger that the horizon can reach."""
        limits, course, knots = self.limits, horizon.course, horizon.knots
        space, ends_scan = self._space(horizon), self.legs.ends_scan(horizon)
        scanning = course.leg is Leg.SCAN
        filming = scanning and self.ledger.has_surface
        eyes = np.concatenate([knots, space.nominal]) if filming else knots[-1:]
        landmarks = landmarks_near(self.ledger.landmarks, eyes, 2.0 * limits.range_m)
        standoffs_m, beside = np.ones(len(course.knots)), space.nominal[:, PROGRESS].astype(int)
        standoffs_m[beside] = planned_standoffs_m(landmarks, limits, space.nominal)
        astray_m = tuning.ASTRAY_STANDOFFS * standoffs_m[beside].max()
        occluders = self._visibility.occluders(limits, eyes, astray_m)
        uncovered = uncovered_of(self.ledger.elements, np.empty(0, np.int64))
        if strategy.counts_coverage:
            places = course.place(knots[0, PROGRESS]), course.place(knots[-1, PROGRESS])
            reach_m = limits.range_m * (2.2 if ends_scan else 1.5)
            uncovered = self.ledger.uncovered(occluders, knots, places, reach_m)
        problem = Problem(
            limits,
            space,
            occluders,
            self._visibility.masks(occluders, landmarks),
            self.ledger.elements,
            uncovered,
            course.knots,
            course.viewpoints,
            standoffs_m,
            scanning=scanning,
            watching=strategy.watching,
            frozen=horizon.fixed,
            entry_place=horizon.place,
            entry_mps=horizon.speed_mps,
            creeps=self._settings.creep,
            open_end=horizon.last_visited and strategy.watching,
            arrives_within_m=self._last_within_m,
            looking=horizon.recovery.looks > 0,
            stuck=horizon.barred,
        )
        done = horizon.last_visited and horizon.bent
        anchors = strategy.anchors(problem, horizon.viewpoints[: 0 if done else None])
        return problem._replace(anchors=Anchors.of(anchors))

    def _advanced(self, horizon: Horizon, budget: Budget, troubles: set[Trouble]) -> Plan:
        recovery, limits = horizon.recovery, self.limits
        stopping_m = limits.speed_mps * (limits.speed_mps / (2 * limits.accel_mps2) + 2.0)
        ahead_m = max(self._settings.horizon_m, stopping_m) * (recovery.effort + 1) / 2
        strategy = self._strategy_for(horizon)
        if strategy.watching:
            here = horizon.course.knots[round(horizon.progress)][None]
            standoff_m = planned_standoffs_m(self.ledger.landmarks, limits, here)[0]
            ahead_m = max(ahead_m, tuning.HORIZON_STANDOFFS * standoff_m)
        horizon = horizon.reaching(ahead_m / limits.step_m)
        if self.legs.ends_scan(horizon) and horizon.visits_last(self._last_within_m):
            horizon = replace(horizon, last_visited=True)
        if horizon.last_visited and horizon.at_rest and horizon.barred:
            horizon = horizon.ended()  # catch-up views are not worth a search, or a look
        problem = self.problem(horizon, strategy)
        route = priced(problem, horizon.knots)
        unsafe = route.costs.faults[: horizon.pinned] & UNSAFE > 0
        if unsafe[max(np.cumprod(unsafe).sum(), horizon.frozen) :].any():  # but for a tight start
            horizon = replace(horizon, pinned=0)
            problem = problem._replace(frozen=horizon.frozen)
        budget.effort = recovery.effort

        new = horizon
        if (freed := without_look(horizon, problem, route, strategy, budget)) is not None:
            new, problem = freed, problem._replace(frozen=horizon.frozen)
        elif horizon.bent or strategy.wants_change(faults_ahead(problem, route)):
            better = strategy.replan(problem, route, budget)
            # A vehicle that is or was held up moves only for a route that is safe to its end.
            skipped = horizon.course.leg is Leg.APPROACH and horizon.course.tries > 0
            wary = recovery.held_up or (skipped and horizon.at_rest)
            futile = wary and not leads_out(problem, better)
            if not futile and abs(better.total_s - route.total_s) > tuning.CHANGED_S:
                new = horizon.along(better.knots, limits)
        new = with_look(new, problem, budget)
        result = timed(problem, new.knots, new.course.speeds_mps, new.schedule)
        if not result.flyable and new.knots is not horizon.knots:
            # Too fast for the new route. If it was needed, slow down on the old one and try again.
            needed = in_danger(problem, route) or new.pinned > horizon.pinned
            new, past = horizon, horizon.schedule
            result = Timed(braked(limits, new.knots, past), False)
            if not needed:
                result = timed(problem, new.knots, new.course.speeds_mps, past)

        if new.pinned > new.frozen:
            troubles.add(Trouble.LOOKING)
        if not result.whole and recovery.state in (RecoveryState.BLOCKED, RecoveryState.SKIPPING):
            troubles.add(Trouble.WAY_BLOCKED)
        changed = new.knots is not horizon.knots
        return self._published(
            replace(new, barred=result.barred), result, troubles, changed, problem
        )

    def _take_over(self, pose: Floats) -> None:
        """The lidar never sees all round itself, so a start from somewhere new needs some trust:
        the take-off's column, and a ball at the vehicle and one before it. A hold needs none."""
        radius_m, flown = self.limits.body_m + tuning.TRUSTED_M, self.legs.latest
        if flown is not None and is_seen(self.map.seen, row(pose[None], 0), self.limits.radius_m):
            return
        ahead = radius_m * way_out(self.map.space(pose), self.limits, pose)
        centres, home = [pose[:3], pose[:3] + ahead], self._home_enu_m
        if flown is None and home is not None:
            # After a restart elsewhere, only the part that the touch-down passes blind anyway.
            overhead = math.dist(home[:2], pose[:2]) < tuning.TAKE_OFF_WITHIN_M
            top_m = pose[2] if overhead else home[2] + tuning.HAND_OVER_HEIGHT_M
            steps = int(4 * abs(top_m - home[2])) + 2
            centres += [*np.linspace(home, np.append(home[:2], top_m), steps)]
        for centre in centres:
            self.map.visit(centre, radius_m, on_trust=True)

    def _itinerary(self, path: NominalPath) -> Itinerary:
        return Itinerary(path, self._limits_for(), self._limits_for(in_transit=True))

    def _open(self, ledger: Ledger, surface: Surface, voxels: Voxels, path: Itinerary) -> None:
        ledger.open(surface, voxels, *path.frames(), path.seconds, self._limits_for())

    def _follow_target(self) -> None:
        self._visibility = Visibility(self.map)
        name = self._settings.name if self.ledger.has_surface else "collision-only"
        if name == "collision-only":
            self._strategy: Strategy = CollisionOnly()
        else:
            aware = name == "target-aware"
            self._strategy = TargetAware() if aware else FcVision(self._settings.without)

    def _strategy_for(self, horizon: Horizon) -> Strategy:
        if (leg := horizon.course.leg) is Leg.SCAN:
            return self._strategy
        return Approach() if leg is Leg.APPROACH and self._strategy.counts_coverage else Transit()

    @property
    def _last_within_m(self) -> float:
        return max(tuning.LAST_WITHIN_M - self._error_m, 0.3)

    def _space(self, horizon: Horizon) -> Space:
        limits, nominal, pose = self.limits, horizon.nominal, horizon.schedule.samples[-1]
        space = self.map.space(
            pose, nominal, nominal[: 0 if horizon.recovery.out_of_looks else None]
        )
        room_m = clearance_at(space, pose[None, :3].copy(), limits.clearance_m)[0]
        if room_m >= limits.clearance_m and not (horizon.at_rest and horizon.bent):
            return space  # in free flight, refining must be able to carry a knot across an obstacle
        return space._replace(barred_below_m=min(room_m, limits.least_clearance_m) - 0.04)

    def _published(
        self,
        horizon: Horizon,
        result: Timed,
        troubles: set[Trouble],
        changed: bool = False,
        problem: Problem | None = None,
    ) -> Plan:
        frames = camera_frames(result.schedule.after(horizon.schedule))
        clean = np.zeros(len(frames), np.bool_)
        if problem and problem.watching:
            clean = ~occluded_frames(problem.occluders, self.limits, frames)
            if not clean[:_WARN_FRAMES].all():
                troubles.add(Trouble.VIEW_BLOCKED)
        if result.creeping:
            troubles.add(Trouble.CREEPING)
        self._watch, self.legs.latest = Watch(frames, frames[clean]), horizon
        transit = self._limits_for(self._error_m, in_transit=True)
        return Plan(
            trajectory=result.schedule.trajectory(),
            path=horizon.knots[:, :PROGRESS].copy(),
            leg=horizon.course.leg,
            progress=self.legs.place,
            coverage=self.ledger.share if self.ledger.has_surface else None,
            repaired=changed,
            troubles=frozenset(troubles),
            home_s=self.legs.home_s(horizon.schedule.samples[-1, :5], transit),
            state=replace(horizon, schedule=result.schedule),
        )
