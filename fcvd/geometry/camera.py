"""Vectors and the camera's axes, as tuples, which cost a kernel nothing to make."""

import math

import numpy as np

from fcvd.arrays import Floats, Ints
from fcvd.jit import inline

Vector = tuple[float, float, float]
Axes = tuple[Vector, Vector, Vector]  # forward, left, up
DIRECTIONS = 256
PITCH, YAW, ROLL = 3, 4, 5  # the columns of a pose after x, y and z; a frame has roll too


@inline
def dot(a: Vector, b: Vector) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@inline
def cross(a: Vector, b: Vector) -> Vector:
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]


@inline
def norm(a: Vector) -> float:
    return math.sqrt(dot(a, a))


@inline
def along(a: Vector, b: Vector, times: float) -> Vector:
    """a + times · b"""
    return a[0] + times * b[0], a[1] + times * b[1], a[2] + times * b[2]


@inline
def minus(a: Vector, b: Vector) -> Vector:
    return a[0] - b[0], a[1] - b[1], a[2] - b[2]


@inline
def scaled(a: Vector, times: float) -> Vector:
    return a[0] * times, a[1] * times, a[2] * times


@inline
def row(rows: Floats | Ints, i: int) -> Vector:
    """The first three columns of a row."""
    return rows[i, 0] * 1.0, rows[i, 1] * 1.0, rows[i, 2] * 1.0


@inline
def single(a: Vector) -> Vector:
    """In single precision, which doubles the width of a vectorized loop."""
    return np.float32(a[0]), np.float32(a[1]), np.float32(a[2])  # type: ignore[return-value]


@inline
def single_axes(axes: Axes) -> Axes:
    return single(axes[0]), single(axes[1]), single(axes[2])


@inline
def fraction(value: float) -> float:
    """`value % 1`, which for floats is many times slower."""
    return value - math.floor(value)


@inline
def direction_bin(line: Vector) -> int:
    """Which of 16 × 16 cells a direction falls in, on the octahedral map of the sphere."""
    scale = 1.0 / (abs(line[0]) + abs(line[1]) + abs(line[2]) + 1e-12)
    u, v = line[0] * scale, line[1] * scale
    if line[2] < 0.0:
        u, v = math.copysign(1.0 - abs(v), u), math.copysign(1.0 - abs(u), v)
    return 16 * min(int(8.0 * u + 8.0), 15) + min(int(8.0 * v + 8.0), 15)


@inline
def bin_direction(cell: int) -> Vector:
    """The unit vector through the middle of such a cell."""
    u, v = ((cell >> 4) - 7.5) / 8.0, ((cell & 15) - 7.5) / 8.0
    z = 1.0 - abs(u) - abs(v)
    if z < 0.0:
        u, v = math.copysign(1.0 - abs(v), u), math.copysign(1.0 - abs(u), v)
    return scaled((u, v, z), 1.0 / norm((u, v, z)))


@inline
def wrapped(angle_rad: float) -> float:
    return angle_rad - math.tau * math.floor(angle_rad / math.tau + 0.5)


@inline
def camera_axes(pitch_rad: float, yaw_rad: float, roll_rad: float) -> Axes:
    """Positive roll lifts the left side."""
    cos_p, sin_p = math.cos(pitch_rad), math.sin(pitch_rad)
    cos_y, sin_y = math.cos(yaw_rad), math.sin(yaw_rad)
    cos_r, sin_r = math.cos(roll_rad), math.sin(roll_rad)
    left, up = (-sin_y, cos_y, 0.0), (-sin_p * cos_y, -sin_p * sin_y, cos_p)
    return (
        (cos_p * cos_y, cos_p * sin_y, sin_p),
        along(scaled(left, cos_r), up, sin_r),
        along(scaled(up, cos_r), left, -sin_r),
    )


@inline
def into(axes: Axes, offset: Vector) -> Vector:
    return dot(axes[0], offset), dot(axes[1], offset), dot(axes[2], offset)


@inline
def out_of(axes: Axes, local: Vector) -> Vector:
    return along(along(scaled(axes[0], local[0]), axes[1], local[1]), axes[2], local[2])
