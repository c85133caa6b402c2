"""A few points that stand for the target: how far off it is, and how much of a frame it fills."""

import math

import numpy as np

from fcvd.arrays import Bools, Floats
from fcvd.config.limits import Limits
from fcvd.geometry.camera import Vector, dot, minus, row, single
from fcvd.jit import inline, kernel

NORMAL, AREA = 3, 6  # the rows after x, y and z; surface that is not to be scanned has no area


@inline
def landmark_spacing_m(limits: Limits) -> float:
    return limits.range_m / 8.0


def landmarks_of(
    points: Floats, normals: Floats, areas_m2: Floats, wanted: Bools, limits: Limits
) -> Floats:
    """One for each cell and side. The normals of the surface that is wanted point outward."""
    if len(points) == 0:
        return np.empty((AREA + 1, 0), np.float32)
    axes = np.abs(normals).argmax(axis=1)
    sides = wanted * (1 + 2 * axes + (normals[np.arange(len(axes)), axes] > 0))
    cells = ((points - points.min(axis=0)) // landmark_spacing_m(limits)).astype(np.int64)
    keys = np.ravel_multi_index((*cells.T, sides), (*(cells.max(axis=0) + 1), 7))
    own = np.unique(keys, return_inverse=True)[1]
    weights_m2 = np.bincount(own, areas_m2)
    means = [np.bincount(own, areas_m2 * axis) / weights_m2 for axis in (*points.T, *normals.T)]
    return np.array([*means, np.bincount(own, areas_m2 * wanted)], np.float32)


@kernel
def landmarks_near(marks: Floats, eyes: Floats, reach_m: float) -> Floats:
    near = np.zeros(marks.shape[1], np.bool_)
    xs, ys, zs, square = marks[0], marks[1], marks[2], np.float32(reach_m * reach_m)
    for eye in range(0, len(eyes), len(eyes) // 6 + 1):
        place = single(row(eyes, eye))
        for i in range(len(near)):
            line = minus((xs[i], ys[i], zs[i]), place)
            near[i] |= dot(line, line) < square
    ids = np.flatnonzero(near)
    chosen = np.empty((len(marks), len(ids)), np.float32)
    for column in range(len(marks)):
        for k in range(len(ids)):
            chosen[column, k] = marks[column, ids[k]]
    return chosen


@inline
def standoff_m(marks: Floats, limits: Limits, eye: Vector) -> float:
    """From the nearest of the target, or the camera's range if that is less."""
    xs, ys, zs, place = marks[0], marks[1], marks[2], single(eye)
    # Squares are not negative, so their bits order as they do; and whole numbers vectorize.
    least = np.float32(limits.range_m**2).view(np.int32)
    for i in range(len(xs)):
        line = minus((xs[i], ys[i], zs[i]), place)
        least = min(least, np.float32(dot(line, line)).view(np.int32))
    square = np.int32(least).view(np.float32)
    # The surface runs on between the landmarks.
    return math.sqrt(max(square - landmark_spacing_m(limits) ** 2 / 6.0, 0.5 * square))


@kernel
def planned_standoffs_m(marks: Floats, limits: Limits, nominal: Floats) -> Floats:
    standoffs_m = np.empty(len(nominal))
    for i in range(len(nominal)):
        standoffs_m[i] = max(standoff_m(marks, limits, row(nominal, i)), 0.5)
    return standoffs_m
