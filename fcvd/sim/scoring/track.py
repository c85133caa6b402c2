"""The camera's true pose through a flight, and the file that holds it."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from fcvd.arrays import Bools, Floats
from fcvd.sim.world.world import World

ROW_S = 0.05
_HEADER = "t,x,y,z,roll_deg,pitch_deg,yaw_deg,scanning"


def resample(times_s: Floats, poses: Floats, at_s: Floats) -> Floats:
    """Poses at other times. Angles take the short way, and come back unwrapped."""
    smooth = np.hstack([poses[:, :3], np.unwrap(poses[:, 3:], axis=0)])
    return np.column_stack([np.interp(at_s, times_s, column) for column in smooth.T])


@dataclass(frozen=True)
class Track:
    times_s: Floats
    poses: Floats  # (n, 6): x, y, z, roll, pitch, yaw
    scanning: Bools

    @classmethod
    def from_samples(cls, samples: Floats) -> "Track":
        """From uneven rows of time, pose and flag. A pause in the scan is a part of it."""
        first, last = np.ceil(samples[0, 0] / ROW_S), samples[-1, 0] / ROW_S
        times_s = np.arange(first, max(first, last) + 1e-9) * ROW_S  # one row, however short
        marked_s = samples[samples[:, 7] > 0, 0]
        first_s, last_s = marked_s.min(initial=np.inf), marked_s.max(initial=-np.inf)
        poses = resample(samples[:, 0], samples[:, 1:7], times_s)
        return cls(times_s, poses, (first_s <= times_s) & (times_s <= last_s))

    @classmethod
    def read(cls, file: Path) -> "Track":
        rows = np.loadtxt(file, delimiter=",", skiprows=1, ndmin=2)
        return cls(rows[:, 0], np.hstack([rows[:, 1:4], np.radians(rows[:, 4:7])]), rows[:, 7] > 0)

    def write(self, file: Path) -> None:
        degrees = (np.degrees(self.poses[:, 3:]) + 180) % 360 - 180
        rows = np.column_stack([self.times_s, self.poses[:, :3], degrees, self.scanning])
        formats = ["%.2f"] + ["%.4f"] * 3 + ["%.3f"] * 3 + ["%d"]
        np.savetxt(file, rows, formats, ",", header=_HEADER, comments="")

    def clearance_m(self, world: World) -> float:
        """The least distance to anything but the ground."""
        times_s, poses = self.every(ROW_S / 2)
        return float(world.clearance(poses[:, :3], self.scan_clock_s(times_s)).min())

    def scan_clock_s(self, times_s: Floats) -> Floats:
        """The same times as the movers count them."""
        return np.maximum(times_s - self.times_s[self.scanning].min(initial=np.inf), 0)

    def scan(self) -> "Track":
        return Track(
            self.times_s[self.scanning], self.poses[self.scanning], self.scanning[self.scanning]
        )

    def every(self, step_s: float) -> tuple[Floats, Floats]:
        """Times `step_s` apart and the last, with their poses."""
        at_s = np.append(np.arange(self.times_s[0], self.times_s[-1], step_s), self.times_s[-1])
        return at_s, resample(self.times_s, self.poses, at_s)


def nominal_track(viewpoints: Floats, speed_mps: float, turn_dps: float) -> Track:
    """Rows of x, y, z, pitch and yaw, flown at the limits with no acceleration."""
    poses = np.insert(viewpoints, 3, 0.0, axis=1)
    poses[:, 3:] = np.unwrap(poses[:, 3:], axis=0)
    legs = np.diff(poses, axis=0)
    moving_s = np.linalg.norm(legs[:, :3], axis=1) / speed_mps
    turning_s = np.degrees(np.abs(legs[:, 3:]).max(axis=1)) / turn_dps
    times_s = np.append(0.0, np.maximum(moving_s, turning_s).cumsum())
    return Track(times_s, poses, np.ones(len(poses), bool))
