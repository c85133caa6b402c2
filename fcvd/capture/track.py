"""The lidar's track: its file, and what there is to say of it."""

from array import array
from collections import Counter
from typing import BinaryIO

import numpy as np
from scipy.spatial.transform import Rotation

from fcvd.arrays import Floats
from fcvd.capture.follow import Followed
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

    def add(self, followed: Followed) -> None:
        fix, position_m = followed.fix, followed.sweep.origin_enu_m
        self.duration_s = fix.time_s
        if self.poses >= _STARTING_SWEEPS:
            self._flaws.update(fix.flaws)
        if fix.trust is Trust.LOST:
            self._losses_s.append(fix.time_s)
            line = f"# lost; stretch {followed.stretch + 1} is offset by an unknown amount"
        else:
            self.poses += 1
            pose = *position_m, *Rotation.from_matrix(followed.sweep.axes_enu.T).as_quat()
            line = " ".join(f"{value:.6f}" for value in (followed.stamp_ns / 1e9, *pose))
        self._stream.write(f"{line}\n".encode())
        last_m = self._places[-4:-1] or (np.inf,)
        if fix.trust is Trust.LOST or np.linalg.norm(position_m - last_m) > _STEP_M:
            self._places.extend((*position_m, fix.trust is Trust.LOST))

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
