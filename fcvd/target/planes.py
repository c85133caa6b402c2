"""Fits planes to points."""

import math

from fcvd.arrays import Floats, Ints
from fcvd.jit import leaf


@leaf
def plane_of(points: Floats, ids: Ints, normal: Floats) -> tuple[float, float, float]:
    """Fit a plane. Writes its normal, and returns the three variances, least first."""
    n, first = len(ids), ids[0]
    x = y = z = xx = xy = xz = yy = yz = zz = 0.0
    for i in ids:
        a, b = points[i, 0] - points[first, 0], points[i, 1] - points[first, 1]
        c = points[i, 2] - points[first, 2]
        x, y, z = x + a / n, y + b / n, z + c / n
        xx, yy, zz = xx + a * a / n, yy + b * b / n, zz + c * c / n
        xy, xz, yz = xy + a * b / n, xz + a * c / n, yz + b * c / n
    return fit_plane(xx - x * x, yy - y * y, zz - z * z, xy - x * y, xz - x * z, yz - y * z, normal)


@leaf
def fit_plane(
    xx: float, yy: float, zz: float, xy: float, xz: float, yz: float, normal: Floats
) -> tuple[float, float, float]:
    """As `plane_of`, from the points' covariance."""
    # The eigenvalues of a symmetric 3 x 3 matrix, in closed form.
    mean = (xx + yy + zz) / 3
    a, b, c = xx - mean, yy - mean, zz - mean
    spread = math.sqrt((a * a + b * b + c * c + 2 * (xy * xy + xz * xz + yz * yz)) / 6) + 1e-30
    determinant = a * (b * c - yz * yz) - xy * (xy * c - yz * xz) + xz * (xy * yz - b * xz)
    angle = math.acos(min(max(determinant / (2 * spread**3), -1.0), 1.0)) / 3
    most, least = (
        mean + 2 * spread * math.cos(angle),
        mean + 2 * spread * math.cos(angle + math.tau / 3),
    )
    a, b, c = xx - least, yy - least, zz - least
    best = 1e-40
    normal[0], normal[1], normal[2] = 0.0, 0.0, 1.0
    for x, y, z in (
        (xy * yz - xz * b, xz * xy - a * yz, a * b - xy * xy),
        (xy * c - xz * yz, xz * xz - a * c, a * yz - xy * xz),
        (b * c - yz * yz, yz * xz - xy * c, xy * yz - b * xz),
    ):
        size = math.sqrt(x * x + y * y + z * z)
        if size > best:
            best, normal[0], normal[1], normal[2] = size, x / size, y / size, z / size
    return least, 3 * mean - most - least, most
