"""Whether a camera frame is clean: no obstacle before the target, and the target in view."""

import math
from typing import NamedTuple

import numpy as np

from fcvd import tuning
from fcvd.arrays import Floats, Ints
from fcvd.config.limits import Limits
from fcvd.geometry.blocks import ONE
from fcvd.geometry.cache import Cache, pose_key, row_for
from fcvd.geometry.camera import (
    Axes,
    Vector,
    along,
    bin_direction,
    camera_axes,
    direction_bin,
    dot,
    fraction,
    into,
    minus,
    norm,
    out_of,
    row,
    scaled,
    single,
    single_axes,
)
from fcvd.geometry.voxels import Voxels, lowest_bit, trace
from fcvd.jit import inline, leaf
from fcvd.mapping.clutter import Clutter, area_m2, block_middle
from fcvd.mapping.far_sight import FarSight
from fcvd.mapping.ground import GroundLayer, is_buried
from fcvd.visibility.groups import AREA, RADIUS, SLOT, Groups

_COLUMNS, _ROWS, _SPAN = (
    48,
    36,
    1.4,
)  # of pixels, over this many frames, so as to take in the margin
PIXELS = _COLUMNS * _ROWS
_UNTRIED, _HIDING, _HARMLESS = range(3)  # a pixel, by the ray through its first obstacle
FAN = ((0.0, 0.0), (1.0, 1.0), (1.0, -1.0), (-1.0, 1.0), (-1.0, -1.0))
_MOST_RAYS, MOST_HITS = 48, 5
_AMPLE_SHARE, _ALIKE_RANGES, _ALIKE_RAD = 0.3, 0.08, math.radians(12.0)
_CLOSE_CELLS, _MOST_ASIDE_RAD = 11.0, 0.08
_WELL_IN_RANGE = 0.75
_LIDAR_SINE = 0.42  # of the slope at which the lidar mostly sees things
_SPECK = 2e-5  # of a frame: a group that is smaller is left out


class Occluders(NamedTuple):
    target: Voxels
    low: Vector  # the corners of the target's box
    high: Vector
    ground: GroundLayer
    sight: FarSight
    clutter: Clutter
    groups: Groups
    near: Floats  # the rows of the groups nearby, as columns
    shares: Cache  # of `share_in_view`: the share, and then the hits
    flags: Ints  # scratch, a byte for each group nearby, in whole words
    pixels: Ints  # scratch
    hits: Floats  # scratch, for `target_share`


@inline
def side_scales(limits: Limits) -> tuple[float, float]:
    """What turns a sideways or upward excess over the frustum into a distance from its plane."""
    return 1.0 / math.sqrt(1.0 + limits.tan_across**2), 1.0 / math.sqrt(1.0 + limits.tan_up**2)


@inline
def inside_by_m(limits: Limits, scales: tuple[float, float], local: Vector) -> float:
    """How far a point lies inside the frustum's four sides; negative outside (paper, Eq. 7)."""
    across = (local[0] * limits.tan_across - abs(local[1])) * scales[0]
    return min(across, (local[0] * limits.tan_up - abs(local[2])) * scales[1])


@inline
def margin_m(depth_m: float) -> float:
    return tuning.VIEW_MARGIN_M + tuning.VIEW_MARGIN_RAD * depth_m


@inline
def stray_roll_rad(limits: Limits) -> float:
    """The camera rolls with each change of pace, which a route does not show."""
    return tuning.VIEW_ROLL_PER_MPS * min(limits.speed_mps, 3.0)


@inline
def steepness(line: Vector) -> float:
    """How much more a flat thing, such as a leaf, may hide along a line than it did of the lidar's
    shots."""
    return max(abs(line[2]) / (_LIDAR_SINE * norm(line) + 1e-9), 1.0)


@inline
def frame_area(limits: Limits) -> float:
    """At a depth of one."""
    return 4.0 * limits.tan_across * limits.tan_up


@inline
def to_target(occluders: Occluders, start: Vector, ray: Vector, limit: float) -> float:
    """As `trace`, but what lies under the ground is not the target."""
    times = trace(occluders.target, start, ray, limit)
    buried = times < math.inf and is_buried(occluders.ground, along(start, ray, times))
    return math.inf if buried else times


@leaf
def _fan_behind(occluders: Occluders, slot: int, way: int, unit_m: float) -> int:
    """An entry of `Groups.behind`. The fan is as wide as a block and a direction's cell."""
    ahead, half_m = bin_direction(way), 2.0 * occluders.clutter.cell_m
    axes = camera_axes(math.asin(ahead[2]), math.atan2(ahead[1], ahead[0]), 0.0)
    start, least, hits = along(block_middle(occluders.clutter, slot), ahead, -half_m), 254.0, 0
    for left, up in FAN:
        aside = out_of(axes, (0.0, left, up))
        ray = scaled(along(ahead, aside, 0.1), unit_m)
        units = to_target(occluders, along(start, aside, 0.8 * half_m), ray, 254.0)
        least, hits = min(least, units), hits + (units < math.inf)
    return hits << 8 | 1 + int(least)


@inline
def behind(occluders: Occluders, limits: Limits, slot: int, line: Vector) -> tuple[int, float]:
    """Seen along a line, how many rays of a fan through a block go on to the target; and about how
    far the shortest goes."""
    table, way, unit_m = occluders.groups.behind, direction_bin(line), limits.range_m / 180.0
    if table[slot, way] == 0:
        table[slot, way] = _fan_behind(occluders, slot, way, unit_m)
    beyond_m = ((table[slot, way] & 255) - 1) * unit_m - 2.0 * occluders.clutter.cell_m
    return table[slot, way] >> 8, max(beyond_m, 0.0)


@inline
def flag_groups(occluders: Occluders, limits: Limits, eye: Vector, axes: Axes) -> None:
    """Set `occluders.flags` for those that may reach into the frustum or its margin."""
    flags, near = occluders.flags.view(np.uint8), occluders.near
    xs, ys, zs, radii, areas = near[0], near[1], near[2], near[RADIUS], near[AREA]
    eye, axes, scales = single(eye), single_axes(axes), side_scales(limits)
    margin_rad = tuning.VIEW_MARGIN_RAD + stray_roll_rad(limits) * limits.tan_up
    by_depth = single((limits.tan_across * scales[0], limits.tan_up * scales[1], margin_rad))
    sideways, upward, range_m = single((scales[0], scales[1], limits.range_m))
    least_m, speck, _ = single((tuning.VIEW_MARGIN_M, _SPECK * frame_area(limits), 0.0))
    deep_m = np.float32(0.7 * tuning.HIDDEN_DEPTH_M)
    for group in range(len(xs)):
        depth, left, up = into(axes, minus((xs[group], ys[group], zs[group]), eye))
        radius_m = radii[group]
        spare_m = radius_m + least_m + by_depth[2] * (depth + radius_m)
        across = abs(left) * sideways < depth * by_depth[0] + spare_m
        upright = abs(up) * upward < depth * by_depth[1] + spare_m + deep_m
        counts = (depth - radius_m < range_m) & (areas[group] > speck * depth * depth)
        flags[group] = across & upright & counts


@inline
def hides_target(occluders: Occluders, eye: Vector, point: Vector, limit: float) -> bool:
    """Whether the ray through a point goes on to the target, within `limit` times its length."""
    line = minus(point, eye)
    if to_target(occluders, point, line, limit - 1.0) == math.inf:
        return False
    return trace(occluders.target, eye, line, 1.0) == math.inf


@leaf
def occlusion(
    occluders: Occluders, limits: Limits, eye: Vector, axes: Axes, margin: float, enough: float
) -> float:
    """The share of the frame in which an obstacle stands before the target.

    An obstacle just outside the frame counts in part, within `margin` times the usual margin.
    Counting stops at `enough`.
    """
    flag_groups(occluders, limits, eye, axes)
    near, scales, total, wiped = occluders.near, side_scales(limits), 0.0, False
    for eight in range(len(occluders.flags)):
        word = occluders.flags[eight]
        while word:
            group = 8 * eight + (lowest_bit(word) >> 3)
            word &= word - ONE
            slot = int(near[SLOT, group])
            line = minus((near[0, group] * 1.0, near[1, group] * 1.0, near[2, group] * 1.0), eye)
            rays, beyond_m = behind(occluders, limits, slot, line)
            depth_m = dot(line, axes[0]) * (1.0 + beyond_m / (norm(line) + 1e-9))
            # Close by, one fan cannot stand for all the rays through a block.
            close = norm(line) < _CLOSE_CELLS * occluders.clutter.cell_m
            if (rays == 0 or depth_m > 1.05 * limits.range_m) and not close:
                continue
            # With all of the fan on the target, a plan needs no rays of its own.
            sure = margin >= 1.0 and rays == len(FAN) and depth_m < _WELL_IN_RANGE * limits.range_m
            if not (sure or wiped):
                for at in range(PIXELS):
                    occluders.pixels[at] = _UNTRIED
                wiped = True
            hidden = _hidden_by(occluders, limits, scales, eye, axes, slot, margin, sure)
            total += hidden * steepness(line)
            if total >= enough:
                return enough
    return total


@inline
def _furthest_in(eye: Vector, axes: Axes, point: Vector, margin: float) -> tuple[Vector, Vector]:
    """The lidar sees the sides of things, and seldom their tops or undersides. So a cell stands for
    a level strip that runs on behind it. Gives the end that is nearer to the frame's middle row,
    and the same as the camera has it."""
    line = minus(point, eye)
    deep_m = tuning.HIDDEN_DEPTH_M * (0.5 + 0.5 * margin)
    on = scaled((line[0], line[1], 0.0), deep_m / (math.sqrt(line[0] ** 2 + line[1] ** 2) + 0.1))
    seen, hidden = into(axes, line), into(axes, along(line, on, 1.0))
    if abs(hidden[2]) * seen[0] < abs(seen[2]) * hidden[0]:
        return along(point, on, 1.0), scaled(hidden, seen[0] / hidden[0])
    return point, seen


@inline
def _hidden_by(
    occluders: Occluders,
    limits: Limits,
    scales: tuple[float, float],
    eye: Vector,
    axes: Axes,
    slot: int,
    margin: float,
    sure: bool,
) -> float:
    clutter, pixels, word, total = (
        occluders.clutter,
        occluders.pixels,
        occluders.groups.live[slot],
        0.0,
    )
    while word:
        cell = lowest_bit(word)
        word &= word - ONE
        point, local = _furthest_in(eye, axes, row(clutter.cells[slot], cell), margin)
        depth, half_m = local[0], 0.3 * clutter.cell_m
        rolled_m = stray_roll_rad(limits) * min(abs(local[1]), abs(local[2]))
        inside_m = inside_by_m(limits, scales, local)
        spare_m = half_m + margin * (margin_m(depth) + rolled_m)
        if inside_m <= -spare_m or not 0.05 < depth < limits.range_m:
            continue
        if not sure:
            column = int((local[1] / (_SPAN * depth * limits.tan_across) + 1.0) * (_COLUMNS / 2))
            level = int((local[2] / (_SPAN * depth * limits.tan_up) + 1.0) * (_ROWS / 2))
            at = min(max(level, 0), _ROWS - 1) * _COLUMNS + min(max(column, 0), _COLUMNS - 1)
            if pixels[at] == _UNTRIED:
                limit = (limits.range_m + margin * tuning.VIEW_MARGIN_M) / depth
                hides = hides_target(occluders, eye, point, limit)
                # A vehicle that strays aside brings a near thing before a narrow target.
                aside_m = margin * min(tuning.VIEW_MARGIN_M, _MOST_ASIDE_RAD * depth)
                if aside_m > 0.0 and not hides:
                    strayed = along(eye, axes[1], aside_m if (column + level) & 1 else -aside_m)
                    hides = hides_target(occluders, strayed, point, _WELL_IN_RANGE * limit)
                pixels[at] = _HIDING if hides else _HARMLESS
            if pixels[at] == _HARMLESS:
                continue
        share = min((inside_m + spare_m) / (half_m + spare_m), 1.0) ** 2
        total += share * area_m2(clutter, slot, cell) / max(depth, 0.5) ** 2
    return total / frame_area(limits)


@leaf
def target_share(
    occluders: Occluders, limits: Limits, eye: Vector, axes: Axes, hits: Floats
) -> tuple[float, int]:
    """About what share of the frame the target fills. Rays are cast until `hits` is full; it gets
    the lines to the points that were hit, and their count is given too."""
    count = 0
    for i in range(_MOST_RAYS):
        across = (2.0 * fraction(0.5 + i * 0.7548776662) - 1.0) * limits.tan_across
        up = (2.0 * fraction(0.5 + i * 0.5698402910) - 1.0) * limits.tan_up
        ray = out_of(axes, (1.0, 0.93 * across, 0.93 * up))  # the rim may be lost to a wobble
        depth_m = to_target(occluders, eye, ray, limits.range_m - 0.2)
        if depth_m < math.inf:
            hits[count, 0], hits[count, 1], hits[count, 2] = scaled(ray, depth_m)
            count += 1
            if count == len(hits):
                return count / (i + 1.0), count
    return count / _MOST_RAYS, count


@inline
def share_in_view(
    occluders: Occluders, limits: Limits, eye: Vector, pitch: float, yaw: float, axes: Axes
) -> tuple[float, int]:
    """`target_share` into `occluders.hits`. Close to a view with ample target, that view's does."""
    key = pose_key(eye, _ALIKE_RANGES * limits.range_m, pitch, yaw, _ALIKE_RAD)
    at, known = row_for(occluders.shares, key)
    kept, hits = occluders.shares.rows[at], occluders.hits
    if known and kept[0] >= _AMPLE_SHARE:
        for i in range(MOST_HITS):
            hits[i, 0], hits[i, 1], hits[i, 2] = kept[3 * i + 1], kept[3 * i + 2], kept[3 * i + 3]
        return kept[0], MOST_HITS
    share, count = target_share(occluders, limits, eye, axes, hits)
    if not known:
        kept[0] = share
        for i in range(MOST_HITS):
            kept[3 * i + 1], kept[3 * i + 2], kept[3 * i + 3] = row(hits, i)
    return share, count


@inline
def of_target(share: float) -> float:
    """The share of a frame by which an occlusion is measured: the target's, but a sliver of target
    does not make a speck count."""
    return min(max(share, tuning.LEAST_TARGET_SHARE), 1.0)


@leaf
def is_unoccluded(
    occluders: Occluders, limits: Limits, eye: Vector, pitch: float, yaw: float
) -> bool:
    axes, most = camera_axes(pitch, yaw, 0.0), tuning.CLEAN_BELOW
    hidden = occlusion(occluders, limits, eye, axes, 1.0, most)
    if hidden >= most or hidden < most * tuning.LEAST_TARGET_SHARE:
        return hidden < most
    return hidden < most * of_target(share_in_view(occluders, limits, eye, pitch, yaw, axes)[0])


@leaf
def is_clean(occluders: Occluders, limits: Limits, eye: Vector, pitch: float, yaw: float) -> bool:
    if not is_unoccluded(occluders, limits, eye, pitch, yaw):
        return False
    axes = camera_axes(pitch, yaw, 0.0)
    return share_in_view(occluders, limits, eye, pitch, yaw, axes)[0] >= tuning.LEAST_TARGET_SHARE
