"""The small changes to a stretch of a route that refining tries, in their order."""

import math
from typing import NamedTuple

from fcvd.arrays import Floats
from fcvd.config.limits import Limits
from fcvd.geometry.camera import PITCH, YAW, Vector, camera_axes, out_of, scaled, wrapped
from fcvd.jit import inline, leaf
from fcvd.planner.knots import PROGRESS

STRAIGHTEN_WAY, STRAIGHTEN_GAZE, TO_NOMINAL, PUSH, TURN = range(5)
# Each move's kind; then a push forward, left and up, or a turn up and left.
MOVES = (
    (STRAIGHTEN_WAY, 0.0, 0.0, 0.0),
    (STRAIGHTEN_GAZE, 0.0, 0.0, 0.0),
    (TURN, 0.0, 1.0, 0.0),
    (TURN, 0.0, -1.0, 0.0),
    (TURN, 1.0, 0.0, 0.0),
    (TURN, -1.0, 0.0, 0.0),
    (PUSH, -1.0, 0.0, 0.0),
    (PUSH, 1.0, 0.0, 0.0),
    (PUSH, 0.0, 0.0, 1.0),
    (PUSH, 0.0, 0.0, -1.0),
    (PUSH, 0.0, 1.0, 0.0),
    (PUSH, 0.0, -1.0, 0.0),
    (TO_NOMINAL, 0.0, 0.0, 0.0),
)
SMOOTHING = 2  # the first moves
# Half the stretch in knots; the share of the way to a straight line; metres; radians; the gain in
# surface that the move may hope for; and whether a push keeps the camera on what it looks at.
SCALES = (
    (3.5, 0.5, 0.25, 0.08, 0.5, 0.0),
    (7.0, 0.4, 0.60, 0.14, 3.0, 1.0),
    (2.0, 0.7, 0.10, 0.06, 0.5, 0.0),
    (4.5, 0.2, 0.40, 0.22, 3.0, 0.0),
    (3.0, 0.9, 0.45, 0.12, 2.0, 1.0),
)


class RouteMove(NamedTuple):
    kind: int
    middle: int
    half: float
    share: float
    push_m: Vector
    turn_rad: tuple[float, float]
    hope_s: float


@inline
def move_at(knots: Floats, middle: int, number: int, scale: int, standoff_m: float) -> RouteMove:
    kind, a, b, c = MOVES[number]
    half, share, metres, radians, hope_s, orbits = SCALES[scale % len(SCALES)]
    if kind != PUSH:
        return RouteMove(
            kind, middle, half, share, (0.0, 0.0, 0.0), (a * radians, b * radians), hope_s
        )
    push_m = out_of(camera_axes(0.0, knots[middle, YAW], 0.0), scaled((a, b, c), metres))
    back = -orbits * metres / standoff_m
    return RouteMove(kind, middle, half, share, push_m, (c * back, b * back), hope_s)


@leaf
def apply(
    move: RouteMove,
    knots: Floats,
    count: int,
    first: int,
    last: int,
    limits: Limits,
    nominal: Floats,
    out: Floats,
) -> None:
    """Write knots `first` to `last` into the same rows of `out`, as the move changes them."""
    kind, before, after = move.kind, first - 1, min(last + 1, count - 1)
    for i in range(first, last + 1):
        bell = 0.5 + 0.5 * math.cos(math.pi * min(abs(i - move.middle) / move.half, 1.0))
        home = min(round(knots[i, PROGRESS]), len(nominal) - 1)
        for column in range(5):
            value, gaze = knots[i, column], column >= PITCH
            if kind == TO_NOMINAL:
                back = nominal[home, column] - value
                value += bell * move.share * (wrapped(back) if gaze else back)
            elif kind >= PUSH:
                value += bell * (move.turn_rad[column - PITCH] if gaze else move.push_m[column])
            elif kind == (STRAIGHTEN_GAZE if gaze else STRAIGHTEN_WAY):
                slope = (knots[after, column] - knots[before, column]) / (after - before)
                line = knots[before, column] + slope * (i - before)
                value += (0.5 + 0.5 * bell) * move.share * (line - value)
            out[i, column] = value
        out[i, PITCH] = min(max(out[i, PITCH], limits.least_pitch_rad), limits.most_pitch_rad)
        out[i, PROGRESS] = knots[i, PROGRESS]
