"""Verdicts on frames with their true roll, as flown or about to be, with no margin for error."""

import numpy as np

from fcvd import tuning
from fcvd.arrays import Bools, Floats
from fcvd.config.limits import Limits
from fcvd.geometry.camera import PITCH, ROLL, YAW, camera_axes, row
from fcvd.jit import kernel
from fcvd.visibility.occlusion import Occluders, occlusion, of_target, target_share
from fcvd.visibility.unseen import edge_slopes, swung, unseen_share

_SIGHT_LINES = 12


@kernel
def occluded_frames(occluders: Occluders, limits: Limits, frames: Floats) -> Bools:
    """Which rows of x, y, z, pitch, yaw and roll are spoilt, as best the map can tell."""
    spoilt, lines = np.empty(len(frames), np.bool_), np.empty((_SIGHT_LINES, 3))
    for i in range(len(frames)):
        eye, axes = row(frames, i), camera_axes(frames[i, PITCH], frames[i, YAW], frames[i, ROLL])
        most = tuning.SPOILT_FROM
        hidden = occlusion(occluders, limits, eye, axes, 0.0, most)
        if most * tuning.LEAST_TARGET_SHARE <= hidden < most:
            most *= of_target(target_share(occluders, limits, eye, axes, lines)[0])
        spoilt[i] = hidden >= most
    return spoilt


@kernel
def vouched_frames(occluders: Occluders, limits: Limits, frames: Floats) -> Bools:
    """For which of them the lidar has looked through the space before the target."""
    vouched, lines = np.empty(len(frames), np.bool_), np.empty((_SIGHT_LINES, 3))
    for i in range(len(frames)):
        eye, axes = row(frames, i), camera_axes(frames[i, PITCH], frames[i, YAW], frames[i, ROLL])
        hits, unseen = target_share(occluders, limits, eye, axes, lines)[1], 0.0
        for hit in range(hits):
            unseen += unseen_share(occluders.sight, eye, row(lines, hit), 1.0)
        for slope in edge_slopes(limits, frames[i, PITCH]):
            at_edge = 0.0
            for hit in range(hits):
                line = swung(occluders, eye, row(lines, hit), slope)
                at_edge += unseen_share(occluders.sight, eye, line, 0.0)
            unseen = max(unseen, at_edge)
        vouched[i] = unseen <= tuning.MOST_UNSEEN_SIGHT * hits
    return vouched
