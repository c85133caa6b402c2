"""The MID360's optics: where each shot goes, and what comes back."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fcvd.arrays import Floats, Ints
from fcvd.jit import inline, leaf
from fcvd.sim.devices.lidar.shade import cast_at_airframe
from fcvd.sim.world.body import Body, rotation
from fcvd.sim.world.raycast.reflectors import Beams
from fcvd.sim.world.world import World

SHOT_S = 5e-6
BEAMS = 4
# Half of the shots at a wall return: a dark one, and a bright one.
_DARK, _DARK_RANGE_M = 0.1, 40.0
_BRIGHT, _BRIGHT_RANGE_M = 0.8, 70.0
# Past the first of those, the echo must fade by this power more than the inverse square.
_FAR_FADE = math.log(_BRIGHT / _DARK) / math.log(_BRIGHT_RANGE_M / _DARK_RANGE_M) - 2
_SPECKLE = 0.35  # the spread of an echo's logarithm, from shot to shot
_RANGE_M = 80.0
_SURE_WHEN_NEAR = 0.2  # within a metre, fainter echoes are lost more often
_SHADE_COLUMNS, _SHADE_ROWS = 720, 118  # half a degree each
_BLIND_M = 0.1
_LOWEST, _HIGHEST = math.radians(-7), math.radians(52)
_SPIN_HZ = 181.03
_NOD_HZ = 9.871  # no simple ratio to the spin, so the pattern never repeats
_BEAM_STEP = math.radians(0.8)
_RANGE_NOISE_M = 0.02
_ANGLE_NOISE = math.radians(0.1)
# Shares of the shots, out of 2**16.
_LOST, _DOUBTED, _STRAY = 1300, 1000, 8
_LOST_WHEN_NEAR = 0.3  # at least, at no range
_DUST_TAG, _SMEAR_TAG = 2 << 2, 1
_NORMALS = 4096


class Echoes(NamedTuple):
    points_m: Floats  # (n, 3) in the lidar's frame; a miss is (0, 0, 0)
    tags: Ints


class Scanner:
    def __init__(
        self,
        world: World,
        mount_deg: Sequence[float],
        offset_m: Sequence[float],
        airframe_radius_m: float,
        seed: int,
    ) -> None:
        self.world = world
        self.mount = rotation(*np.radians(mount_deg))
        self.offset_m = np.array(offset_m, float)
        rays = _field_cells() @ self.mount.T
        shade = cast_at_airframe(airframe_radius_m, self.offset_m, rays, _RANGE_M)
        self._shade = shade.reshape(_SHADE_ROWS, _SHADE_COLUMNS, 2)
        rng = np.random.default_rng(seed)
        self._normals = rng.standard_normal(_NORMALS)
        speckle = np.exp(_SPECKLE * rng.standard_normal(_NORMALS))
        self._faintest_per_m2 = (_DARK / _DARK_RANGE_M**2 * speckle).astype(np.float32)
        self._salt = int(rng.integers(2**40))

    def placement(self, body: Body) -> Floats:
        """(3, 4): the lidar's axes as columns, then its position."""
        axes, placed = rotation(*body[4:]), np.empty((3, 4), np.float32)
        placed[:, :3], placed[:, 3] = axes @ self.mount, axes @ self.offset_m + body[1:4]
        return placed

    def shoot(self, first: int, count: int, start: Body, end: Body, scan_s: float = 0.0) -> Echoes:
        """`count` shots from number `first` on, while the airframe moves from `start` to `end`.

        Shot n leaves at time n * SHOT_S. Both numbers are multiples of `BEAMS`.
        """
        if first % BEAMS or count % BEAMS:
            raise ValueError("the beams fire together")
        points, origins, rays = np.empty((3, count, 3), np.float32)
        own = np.empty((3, count), np.float32)  # by axis, so that the loops over it vectorize
        faintest, reach, echoes = np.empty((3, count), np.float32)
        luck, tags = np.empty(count, np.int64), np.empty(count, np.uint8)
        span_s = max(end.time_s - start.time_s, 1e-9)
        share = (first * SHOT_S - start.time_s) / span_s
        placed = self.placement(start)
        _aim(first, own)
        _shade(first, self._shade, reach, echoes)
        _draw(first + self._salt, self._faintest_per_m2, luck, faintest)
        _place(own, placed, self.placement(end), share, SHOT_S / span_s, origins, rays)
        self.world.shine(Beams(origins, rays, placed[:, 2].copy(), faintest, reach, echoes), scan_s)
        _measure(luck, self._normals, faintest, reach, echoes, own, points, tags)
        return Echoes(points, tags)


def _field_cells() -> Floats:
    """The direction of each cell of the field, by rows from the lowest, clockwise from behind."""
    up = _LOWEST + (_HIGHEST - _LOWEST) * (np.arange(_SHADE_ROWS)[:, None] + 0.5) / _SHADE_ROWS
    turn = -math.tau * ((np.arange(_SHADE_COLUMNS) + 0.5) / _SHADE_COLUMNS - 0.5)
    axes = np.broadcast_arrays(np.cos(up) * np.cos(turn), np.cos(up) * np.sin(turn), np.sin(up))
    return np.stack(axes, axis=-1).reshape(-1, 3)


@inline
def _pointing(shot: int) -> tuple[float, float]:
    """Turns clockwise from ahead, within a half; and the lowest beam's angle over the lowest."""
    spin, nod = shot * SHOT_S * _SPIN_HZ, shot * SHOT_S * _NOD_HZ
    travel = _HIGHEST - _LOWEST - (BEAMS - 1) * _BEAM_STEP
    return spin - np.rint(spin), travel * abs(2 * (nod - np.floor(nod)) - 1)


@leaf
def _aim(first: int, rays: Floats) -> None:
    """(3, n) directions in the lidar's frame."""
    step_cos, step_sin = math.cos(_BEAM_STEP), math.sin(_BEAM_STEP)
    x, y, z = rays[0], rays[1], rays[2]
    for group in range(len(x) // BEAMS):
        turns, raised = _pointing(first + BEAMS * group)
        forward, left = _cos_sin(-math.tau * turns)
        level, up = _cos_sin(_LOWEST + raised)
        for beam in range(BEAMS):
            i = BEAMS * group + beam
            x[i], y[i], z[i] = forward * level, left * level, up
            level, up = level * step_cos - up * step_sin, up * step_cos + level * step_sin


@leaf
def _shade(first: int, cells: Floats, reach: Floats, echoes: Floats) -> None:
    """How far the airframe lets each shot go, and its echo from there."""
    for group in range(len(reach) // BEAMS):
        turns, raised = _pointing(first + BEAMS * group)
        column = np.uint64(min(int((turns + 0.5) * _SHADE_COLUMNS), _SHADE_COLUMNS - 1))
        for beam in range(BEAMS):
            share = (raised + beam * _BEAM_STEP) / (_HIGHEST - _LOWEST)
            row, i = np.uint64(min(int(share * _SHADE_ROWS), _SHADE_ROWS - 1)), BEAMS * group + beam
            reach[i], echoes[i] = cells[row, column, 0], cells[row, column, 1]


@inline
def _cos_sin(angle: float) -> tuple[float, float]:
    """Good to 1e-8 within half a turn. Unlike the C library's, it lets a loop be vectorized."""
    a = angle / 4
    s = a * a
    cos = 1 - s / 2 * (1 - s / 12 * (1 - s / 30 * (1 - s / 56 * (1 - s / 90))))
    sin = a * (1 - s / 6 * (1 - s / 20 * (1 - s / 42 * (1 - s / 72 * (1 - s / 110)))))
    cos, sin = cos * cos - sin * sin, 2 * cos * sin
    return cos * cos - sin * sin, 2 * cos * sin


@leaf
def _place(
    own: Floats,
    start: Floats,
    end: Floats,
    share: float,
    step: float,
    origins: Floats,
    rays: Floats,
) -> None:
    slides = _slide(start, end, 0), _slide(start, end, 1), _slide(start, end, 2)
    for i in range(len(rays)):
        s = np.float32(share + i * step)
        x, y, z = own[0, i], own[1, i], own[2, i]
        for axis in range(3):
            a, b, c, d, da, db, dc, dd = slides[axis]
            rays.flat[3 * i + axis] = (a + s * da) * x + (b + s * db) * y + (c + s * dc) * z
            origins.flat[3 * i + axis] = d + s * dd


@inline
def _slide(start: Floats, end: Floats, axis: int) -> tuple[float, ...]:
    """A row of the first placement, and how far it moves on to the second."""
    a, b, c, d = start[axis, 0], start[axis, 1], start[axis, 2], start[axis, 3]
    return a, b, c, d, end[axis, 0] - a, end[axis, 1] - b, end[axis, 2] - c, end[axis, 3] - d


@inline
def _scramble(number: int) -> int:
    """SplitMix64, less a bit. A shot's luck hangs on its number, not on how shots are batched."""
    bits = np.uint64(number) * np.uint64(0x9E3779B97F4A7C15)
    bits = (bits ^ bits >> np.uint64(30)) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ bits >> np.uint64(27)) * np.uint64(0x94D049BB133111EB)
    return int(np.int64((bits ^ bits >> np.uint64(31)) >> np.uint64(1)))


@leaf
def _draw(first: int, thresholds: Floats, lucks: Ints, faintest_per_m2: Floats) -> None:
    for i in range(len(lucks)):
        lucks[i] = _scramble(first + i)
        faintest_per_m2[i] = thresholds[np.uint64(_scramble(lucks[i]) & _NORMALS - 1)]


@leaf
def _measure(
    lucks: Ints,
    normals: Floats,
    faintest_per_m2: Floats,
    reach: Floats,
    echoes: Floats,
    own: Floats,
    points: Floats,
    tags: Ints,
) -> None:
    """Turn the (3, n) directions into noisy returns."""
    for i in range(len(reach)):
        bits = lucks[i]
        luck, range_m, tag = bits & 0xFFFF, reach[i], 0
        faintest = faintest_per_m2[i] * range_m * range_m
        if range_m > _DARK_RANGE_M and echoes[i] > faintest:
            faintest *= (range_m / _DARK_RANGE_M) ** _FAR_FADE
        dimness = max(1 - echoes[i] / _SURE_WHEN_NEAR, _LOST_WHEN_NEAR)
        lost = _LOST + 0x10000 * dimness * max(1.0 - range_m, 0.0)
        if luck < _STRAY:
            range_m, tag = min(range_m, 10.0) * (bits >> 16 & 0xFFFF) / 0x10000, _DUST_TAG
        elif luck < lost or echoes[i] <= faintest:
            range_m = 0.0
        elif luck >= 0x10000 - _DOUBTED:
            tag = _SMEAR_TAG
        if range_m < _BLIND_M:
            points[i, 0], points[i, 1], points[i, 2], tags[i] = 0.0, 0.0, 0.0, 0
            continue
        range_m += _RANGE_NOISE_M * normals[bits >> 16 & _NORMALS - 1]
        for axis in range(3):
            blur = _ANGLE_NOISE * normals[bits >> 27 + 12 * axis & _NORMALS - 1]
            points[i, axis] = (own[axis, i] + blur) * range_m
        tags[i] = tag
