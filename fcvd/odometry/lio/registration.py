"""Fits a frame to the map, starting from what the filter expects."""

import math
from typing import NamedTuple

import numpy as np

from fcvd.arrays import Floats
from fcvd.odometry.lio.evidence import Evidence, weigh
from fcvd.odometry.lio.inertial import turn
from fcvd.odometry.lio.kalman import SHIFT, SIZE, TURN, VELOCITY, Kalman
from fcvd.odometry.lio.shapes import ShapeMap

_MOST_STEPS = 25
_WIDEST_M, _WIDEST_RAD = 0.4, 0.04  # of the slack
_TIGHTEN = 0.7
_TIGHT_M, _SETTLED_M, _REACH_M = 0.04, 0.004, 10.0  # a turn counts by what it moves at that reach
_FITS, _FITS_WELL = 0.6, 0.85  # of the points that were tested
_GUESS_RAD, _GUESS_POINTS = math.radians(12.0), 600
_MOST_GUESSES = 6  # to each side


class Registered(NamedTuple):
    belief: Kalman
    error: Floats  # what was added to the state
    evidence: Evidence
    tried: int  # points, over all steps

    @property
    def fits(self) -> bool:
        return self.evidence.fitting >= _FITS * self.evidence.tested


def register(shapes: ShapeMap, prior: Kalman, points_m: Floats, age_s: float) -> Registered:
    """`points_m` are about the IMU, in its axes, and `age_s` old on average. Where no gyro has
    measured the turn, several headings are tried."""
    found = _iterate(shapes, prior, points_m, age_s, np.zeros(SIZE))
    sides = min(int(3 * prior.sigma(TURN) / _GUESS_RAD), _MOST_GUESSES)
    evidence = found.evidence
    if not sides or (not evidence.weak and evidence.fitting >= _FITS_WELL * evidence.tested):
        return found
    few = points_m[:: len(points_m) // _GUESS_POINTS + 1].copy()
    guesses = np.outer(np.arange(-sides, sides + 1) * _GUESS_RAD, np.eye(SIZE)[2])
    trials = [_iterate(shapes, prior, few, age_s, guess) for guess in guesses]
    best = max(trials, key=lambda trial: trial.evidence.fitting)
    again = _iterate(shapes, prior, points_m, age_s, best.error)
    tried = sum(trial.tried for trial in (found, again, *trials))
    return max(found, again, key=lambda trial: trial.evidence.fitting)._replace(tried=tried)


def _iterate(
    shapes: ShapeMap, prior: Kalman, points_m: Floats, age_s: float, error: Floats
) -> Registered:
    """The iterated Kalman update. The points were deskewed by the prior's velocity, so they
    show the pose of their mean time."""
    shown = np.eye(6, SIZE)
    shown[SHIFT, VELOCITY] = -age_s * np.eye(3)
    state, shared = prior.state, prior.covariance @ shown.T
    slack_m = min(prior.sigma(SHIFT), _WIDEST_M)
    slack_rad = min(prior.sigma(TURN), _WIDEST_RAD)
    for step in range(1, _MOST_STEPS + 1):  # noqa: B007 (it is counted below)
        moved = shown @ error
        sensor_m = state.position_m + moved[SHIFT]
        placed_m = points_m @ (turn(moved[TURN]) @ state.rotation).T + sensor_m
        evidence = weigh(shapes.residuals(placed_m), sensor_m, slack_m, slack_rad)
        information = evidence.information
        gain = shared @ np.linalg.inv(np.eye(6) + information @ shown @ shared)
        error = gain @ (information @ moved - evidence.gradient)
        change = shown @ error - moved
        change_m = math.hypot(*change[SHIFT]) + _REACH_M * math.hypot(*change[TURN])
        loose_m = slack_m + _REACH_M * slack_rad
        if change_m < _SETTLED_M and loose_m < _TIGHT_M:
            break
        if change_m < loose_m:
            factor = max(min(_TIGHTEN, 3 * change_m / loose_m), 0.2)
            slack_m, slack_rad = factor * slack_m, factor * slack_rad
    belief = prior.corrected(error, prior.covariance - gain @ information @ shared.T)
    return Registered(belief, error, evidence, step * len(points_m))
