"""Follows where the model stands, from each view's fit, by a Kalman filter.

In one view a turned model and an error in heading look alike. Travel tells them apart: beside a
turned model the shift changes in step with the way flown, and with an error in heading it does not.
"""

import math
from collections import deque

import numpy as np

from fcvd.arrays import Floats
from fcvd.target.move import Move
from fcvd.target.registering.matching import Fit
from fcvd.target.registering.views import LidarLook

# The errors that are filtered: the model's turn, its shift at the lidar, and the heading's.
_TURN, _SHIFT, _HEADING = 0, slice(1, 4), 4
_OBSERVED = np.array([[1, 0, 0, 0, 1], [0, 1, 0, 0, 0], [0, 0, 1, 0, 0], [0, 0, 0, 1, 0]], float)
# Standard deviations: at first, from one view to the next, and of a fit.
_TURN_RAD = _HEADING_RAD = math.radians(4.0)
_DRIFT_M, _WANDER_RAD = 0.03, math.radians(1.0)
_FIT_M = 0.04
# Larger shifts are the search's to find. Left open, noise would slide the model along a flat wall.
_SHIFT_M = 0.25
_LEAST_TURN_RAD, _LEAST_CHANGE_RAD = math.radians(1.0), math.radians(0.4)
_SIGMAS, _SIGMAS_ALONE = 3.0, 10.0
_SEEN_TURNS, _AGREE = 20, 0.5  # views, and the share of the turn within which they must show it


class Belief:
    def __init__(self, model: Move) -> None:
        self.model, self._heading_rad = model, 0.0
        turn_rad = _LEAST_CHANGE_RAD if model.turn_rad else _TURN_RAD  # one already proved holds
        self._covariance = np.diag(np.square([turn_rad, *[_SHIFT_M] * 3, _HEADING_RAD]))
        self._eye_m: Floats | None = None
        self._seen_turns_rad: deque[float] = deque(maxlen=_SEEN_TURNS)

    @property
    def seen_turn_rad(self) -> float:
        """From the model to returns that are placed by the autopilot's own heading."""
        return self.model.turn_rad + self._heading_rad

    @property
    def by_the_heading(self) -> Move:
        """The model's move, if the autopilot's heading is right."""
        return self._corrected(np.array([self._heading_rad, 0.0, 0.0, 0.0]))

    def as_seen(self, view: LidarLook) -> Move:
        """From the model to the view's returns, which the error in heading has turned."""
        return self.model.then(Move.about(view.eye_m, self._heading_rad + view.trim_rad))

    def travel(self, eye_m: Floats) -> None:
        east, north, _ = np.zeros(3) if self._eye_m is None else eye_m - self._eye_m
        step, self._eye_m = np.eye(5), eye_m
        step[_SHIFT, _TURN] = -north, east, 0.0
        self._covariance = covariance = step @ self._covariance @ step.T
        variances, axes = np.linalg.eigh(covariance[_SHIFT, _SHIFT])
        covariance[_SHIFT, _SHIFT] += axes * (variances < _SHIFT_M**2) @ axes.T * _DRIFT_M**2
        covariance[_HEADING, _HEADING] += _WANDER_RAD**2

    def update(self, fit: Fit) -> None:
        """`fit` is of the view last travelled to, against `as_seen`."""
        rows, covariance = fit.fixed @ _OBSERVED, self._covariance
        spread = rows @ covariance @ rows.T + _FIT_M**2 * np.eye(len(rows))
        gain = covariance @ rows.T @ np.linalg.inv(spread)
        errors = gain @ fit.fixed @ np.append(fit.turn_rad, fit.shift_m)
        self._covariance = covariance - gain @ spread @ gain.T
        self.model = self._corrected(errors)
        self._heading_rad += errors[_HEADING]
        self._seen_turns_rad.append(self.seen_turn_rad)

    def jump(self, fit: Fit) -> None:
        """To what a search has found. Its turn is the heading's, until travel shows otherwise."""
        self.model = self._corrected(np.array([0.0, *self.model.turned(fit.shift_m), 0.0]))
        self._heading_rad += fit.turn_rad
        self._covariance[_SHIFT], self._covariance[:, _SHIFT] = 0.0, 0.0
        self._covariance[_SHIFT, _SHIFT] = _SHIFT_M**2 * np.eye(3)

    def proven(self, present_rad: float) -> Move:
        """The model's move, with its present turn unless travel has proved another."""
        turn_rad, sigma_rad = self.model.turn_rad, math.sqrt(self._covariance[_TURN, _TURN])
        # A steady drift mimics a turn, but it turns no view.
        seen_rad = np.array(self._seen_turns_rad or [0.0])
        agree = np.mean((seen_rad - turn_rad) ** 2) < (_AGREE * turn_rad) ** 2
        sigmas = _SIGMAS if agree else _SIGMAS_ALONE
        least_rad = max(sigmas * sigma_rad, _LEAST_TURN_RAD)
        if present_rad:
            least_rad = max(sigma_rad, _LEAST_TURN_RAD / 2)
        if abs(turn_rad) < least_rad:
            turn_rad = 0.0
        elif abs(turn_rad - present_rad) < max(_LEAST_CHANGE_RAD, sigma_rad):
            turn_rad = present_rad
        errors = np.array([turn_rad - self.model.turn_rad, 0.0, 0.0, 0.0])
        return Move(turn_rad, self._corrected(errors).shift_m)

    def _corrected(self, errors: Floats) -> Move:
        assert self._eye_m is not None
        return self.model.then(Move.about(self._eye_m, errors[_TURN], errors[_SHIFT]))
