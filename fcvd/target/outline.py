"""How far a sweep is turned from a model with no straight walls, by fitting it to the shape.

The fit is point-to-plane ICP for a turn about the lidar and a shift. The shift is found only so
that an error in position does not pass for a turn.
"""

import math

import numpy as np

from fcvd.arrays import Floats
from fcvd.target.surface import Surface

_MODEL_STRIDE = 7
_RETURNS, _RANGE_M = 300, 14.0
_FINDING_GATES_M, _FOLLOWING_GATES_M = (2.0, 1.4, 1.0, 0.7, 0.5, 0.35, 0.25), (0.4, 0.25)
_BESIDE_M = 0.2
_ON_MODEL_M = 0.07
_LEVEL = 0.9  # of a normal, upwards
_LEAST_ON_MODEL, _LEAST_SHARE = 60, 0.6  # of the returns within the last gate
# How far the returns leave the model for each radian, when a shift takes up all that it can. Round
# a tower it is nothing.
_LEAST_LEVER_M = 0.5
_LONGEST_PAUSE = 4  # calls, between searches that find nothing


class Outline:
    def __init__(self, model: Surface) -> None:
        from scipy.spatial import cKDTree

        self._points_m = np.ascontiguousarray(model.points_enu_m[::_MODEL_STRIDE])
        self._normals = np.ascontiguousarray(model.normals[::_MODEL_STRIDE])
        self._tree = cKDTree(self._points_m, balanced_tree=False)
        self._shift_m: Floats | None = None  # of the last call, if that found a fit
        self._misses = self._pause = 0

    def turn_rad(self, points_enu_m: Floats, eye_enu_m: Floats) -> float | None:
        """None unless the sweep fits closely, and the shape fixes its turn."""
        if self._pause:
            self._pause -= 1
            return None
        rays_m = points_enu_m[:: max(len(points_enu_m) // (8 * _RETURNS), 1)] - eye_enu_m
        rays_m = rays_m[np.einsum("nd,nd->n", rays_m, rays_m) < _RANGE_M**2]
        if self._shift_m is None:
            fit = self._fitted(rays_m, eye_enu_m, np.zeros(3), _FINDING_GATES_M)
        else:
            fit = self._fitted(rays_m, eye_enu_m, self._shift_m, _FOLLOWING_GATES_M)
        if fit is None:
            self._shift_m, self._pause = None, min(self._misses, _LONGEST_PAUSE)
            self._misses += 1
            return None
        self._misses, (turn_rad, self._shift_m) = 0, fit
        return turn_rad

    def _fitted(
        self, rays_m: Floats, eye_m: Floats, shift_m: Floats, gates_m: tuple[float, ...]
    ) -> tuple[float, Floats] | None:
        rays_m = rays_m[:: max(len(rays_m) // (3 * _RETURNS), 1)]
        turn_rad = 0.0
        for gate_m in gates_m:
            cos, sin = math.cos(turn_rad), math.sin(turn_rad)
            turned_m = rays_m @ np.array([[cos, -sin, 0], [sin, cos, 0], [0, 0, 1]])
            places_m = turned_m + (eye_m - shift_m)
            _, ids = self._tree.query(places_m, eps=0.3, distance_upper_bound=gate_m + _BESIDE_M)
            near = np.flatnonzero(ids < len(self._points_m))
            near = near[:: max(len(near) // _RETURNS, 1)]
            if len(near) < _LEAST_ON_MODEL:
                return None
            rays_m, turned_m, normals = rays_m[near], turned_m[near], self._normals[ids[near]]
            off_m = np.einsum("nd,nd->n", places_m[near] - self._points_m[ids[near]], normals)
            levers_m = turned_m[:, 0] * normals[:, 1] - turned_m[:, 1] * normals[:, 0]
            slopes = np.column_stack([levers_m, normals])
            weights = 1.0 / (1.0 + (3.0 * off_m / gate_m) ** 2) ** 2
            inverse = np.linalg.inv(slopes.T * weights @ slopes + 0.3 * np.eye(4))
            step = inverse @ (slopes.T @ (weights * off_m))
            turn_rad, shift_m = turn_rad + float(step[0]), shift_m + step[1:]
        # Level faces say nothing of a turn, and bare ground would fit them.
        left_m = (off_m - slopes @ step)[abs(normals[:, 2]) < _LEVEL]
        on_model = np.count_nonzero(abs(left_m) < _ON_MODEL_M)
        if on_model < max(_LEAST_ON_MODEL, _LEAST_SHARE * len(left_m)):
            return None
        if (inverse[0, 0] * weights.sum()) ** -0.5 < _LEAST_LEVER_M:
            return None
        return turn_rad, shift_m
