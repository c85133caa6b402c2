"""The lidar's track: its file, and what there is to say of it."""

import math
from array import array
from collections import Counter
from typing import BinaryIO

import numpy as np
from scipy.spatial.transform import Rotation

from fcvd.arrays import Floats
from fcvd.capture.follow import Followed, Levelling
from fcvd.odometry.lio.messages import Flaw, Trust
from fcvd.text import counted, listed

_STEP_M = 0.2  # between the places that are drawn and measured, so that noise adds no length
_STARTING_SWEEPS = 5  # while the odometer's map is thin, it finds every place bare
_LOSSES_NAMED = 5


class TrackWriter:
    """In TUM's format. A sweep in which the odometer is lost gets a comment, and no pose."""

    def __init__(self, stream: BinaryIO) -> None:
        self.poses = 0
        self.duration_s = 0.0
        self._stream = stream
        self._flaws: Counter[Flaw] = Counter()
        self._losses_s = array("d")
        self._places = array("d")
        self._stretch = array("d")  # rows as in the file, but not levelled

    def add(self, followed: Followed) -> None:
        fix, sweep = followed.fix, followed.sweep
        self.duration_s = fix.time_s
        if self.poses >= _STARTING_SWEEPS:
            self._flaws.update(fix.flaws)
        if fix.trust is Trust.LOST:
            self._losses_s.append(fix.time_s)
            return
        self.poses += 1
        attitude = Rotation.from_matrix(sweep.axes_enu.T).as_quat()
        self._stretch.extend((followed.stamp_ns / 1e9, *sweep.origin_enu_m, *attitude))

    def end_stretch(self, levelling: Levelling, lost: bool) -> None:
        rows, self._stretch = np.array(self._stretch).reshape(-1, 8), array("d")
        if len(rows):
            rows[:, 1:4] = levelling.apply(rows[:, 1:4])
            attitudes = Rotation.from_matrix(levelling.rotation) * Rotation.from_quat(rows[:, 4:])
            rows[:, 4:] = attitudes.as_quat()
            np.savetxt(self._stream, rows, "%.6f")
            for place_m in rows[:-1, 1:4].tolist():
                if not self._places or math.dist(place_m, self._places[-4:-1]) > _STEP_M:
                    self._places.extend((*place_m, False))
            self._places.extend((*rows[-1, 1:4], lost))
        if lost:
            self._stream.write(b"# lost; what follows is offset by an unknown amount\n")

    @property
    def places(self) -> Floats:
        """(n, 4): x, y, z, and 1 where the odometer was lost."""
        return np.reshape(self._places, (-1, 4))

    @property
    def length_m(self) -> float:
        return float(np.linalg.norm(np.diff(self.places[:, :3], axis=0), axis=1).sum())

    def warnings(self, has_imu: bool) -> list[str]:
        sweeps = self.poses + len(self._losses_s)
        lines = [
            f"{flaw.value} in {count:,} of {counted(sweeps, 'sweep')}"
            for flaw, count in self._flaws.most_common()
            if has_imu or flaw is not Flaw.NO_IMU
        ]
        if losses := len(self._losses_s):
            times = [f"{time_s:.1f} s" for time_s in self._losses_s[:_LOSSES_NAMED]]
            lines.append(
                f"the pose was lost {counted(losses, 'time')}, "
                f"at {listed(times + ['later'] * (losses > _LOSSES_NAMED))}; "
                "the stretches of track and map between do not line up"
            )
        return lines
