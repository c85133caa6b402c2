"""A planner that flies the nominal path as it is, for tests of everything round the planner."""

import itertools
import math

import numpy as np

from fcvd.navigation.messages import Leg, Plan, Progress
from fcvd.planner.trajectory.spline import STEP_S, Trajectory

_SMOOTHING = np.hanning(27) / np.hanning(27).sum()


def through(poses, start_s=0.0, speed_mps=1.0):
    """From rest to rest. Also gives the time at which each pose is passed."""
    poses = np.array(poses, float)
    poses[:, 4] = np.unwrap(poses[:, 4])
    moves = np.diff(poses, axis=0)
    spans = np.maximum(np.linalg.norm(moves[:, :3], axis=1) / speed_mps, abs(moves[:, 4]) / 0.7)
    times = np.append(0.0, np.cumsum(np.maximum(spans, 1e-3)))
    at = np.arange(-30, times[-1] / STEP_S + 30) * STEP_S
    columns = [np.convolve(np.interp(at, times, c), _SMOOTHING, "valid") for c in poses.T]
    return Trajectory(start_s, np.column_stack(columns)), start_s + times + 16 * STEP_S


class StraightPlanner:
    """Set `fails` to make it raise, and `wall_x_m` to put a wall that it ignores across the way."""

    blind = fails = False
    wall_x_m, home_s, troubles = math.inf, 0.0, frozenset()
    sweep_s = plan_s = 0.0  # the work that it charges
    mover_enu_m = None  # a vehicle within a metre of it is sent 1.5 m north

    def __init__(
        self, path, target, vehicle, camera, planning, *, fence=None, resume=None, home_enu_m
    ):
        self.path, self.fence, self.resume, self.home_enu_m = path, fence, resume, home_enu_m
        self.place = resume.place if resume else 0.0
        self.map = self
        self.requests, self.forgotten, self.revisions, self.expired = [], 0, [], False
        self._speed_mps = vehicle.max_speed_mps
        self._scanned = self.place >= len(path.poses) - 1

    def observe(self, sweep, charge):
        charge(self.sweep_s)
        return False

    def conflict_s(self, plan, from_s):
        trajectory = plan.trajectory
        times_s = trajectory.start_s + STEP_S * (np.arange(len(trajectory.controls)) - 1)
        beyond = (trajectory.controls[:, 0] >= self.wall_x_m) & (times_s >= from_s)
        return times_s[beyond].min(initial=math.inf)

    def refuge(self, position_enu_m):
        if self.mover_enu_m is None or math.dist(self.mover_enu_m, position_enu_m) > 1:
            return None
        return tuple(np.add(position_enu_m, (0, 1.5, 0)))

    def prepared(self, path, target, drift_m):
        return path, target

    def retarget(self, revision):
        self.revisions.append(revision)

    def allow_for(self, error_m, cause):
        pass

    def forget(self):
        self.forgotten += 1

    def progress(self):
        return Progress(self.place, np.full((3, 6), self.place))

    def result(self):
        return lambda: (None, np.empty((0, 3)))

    def plan(self, request, expired, charge):
        charge(self.plan_s)
        self.expired = expired()
        if self.fails:
            raise RuntimeError("told to fail")
        self.requests.append(request)
        last, pose = request.following, request.pose
        leg = Leg.RETURN if self._scanned or request.go_home else Leg.APPROACH
        if last:
            if last.leg is Leg.SCAN:
                self.place = float(np.interp(request.splice_s, *last.state))
            if request.splice_s < last.trajectory.end_s + 0.3 or last.leg is Leg.DONE:
                return self._plan(last.trajectory, last.leg, last.state)
            pose = last.trajectory.at(request.splice_s).pose
            self._scanned |= last.leg is Leg.SCAN
            leg = dict(itertools.pairwise(Leg))[last.leg]
        poses, landing = self.path.poses, self.path.landing_enu_m
        if leg is Leg.RETURN and landing is None:
            leg = Leg.DONE
        ahead = {
            Leg.APPROACH: [[np.interp(self.place, range(len(poses)), c) for c in poses.T]],
            Leg.SCAN: poses[math.floor(self.place) + 1 :],
            Leg.RETURN: [] if landing is None else [[*landing[:2], *pose[2:]]],
            Leg.DONE: [],
        }[leg]
        trajectory, times = through([pose, *ahead], request.splice_s, self._speed_mps)
        places = [self.place, *range(math.floor(self.place) + 1, len(poses))]
        return self._plan(trajectory, leg, (times, places))

    def _plan(self, trajectory, leg, memo):
        poses, troubles = self.path.poses, self.troubles
        return Plan(trajectory, poses, leg, self.place, None, False, troubles, self.home_s, memo)
