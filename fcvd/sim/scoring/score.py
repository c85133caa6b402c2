"""Scores a track against the true world: what the camera saw, and how safely it flew."""

from dataclasses import dataclass

import numpy as np

from fcvd.arrays import Bools, Floats, Ints
from fcvd.config.planning import Camera, Vehicle
from fcvd.errors import InputError
from fcvd.mission.viewpoints import read_viewpoints
from fcvd.sim.scoring.track import Track, nominal_track
from fcvd.sim.world.body import camera_axes
from fcvd.sim.world.scene import Scene
from fcvd.sim.world.world import World

FRAME_S = 0.2
_COLUMNS, _ROWS = 80, 60
_MOST_HIDDEN, _LEAST_TARGET = 0.01, 0.02  # shares of a frame's rays
_LEAST_FACING = np.cos(np.radians(75))
_LEAST_PARALLAX = np.radians(10)
_SPOTS = 20_000
_SKIN_M = 0.02  # a hit this near a spot is the spot itself
_FINISH_M, _NEAR_BELOW = 1.5, 0.5
_ALLOWANCES = ((1, 1.2), (5, 1.05))  # over so many seconds, this many times a limit

Figures = dict[str, float | bool]


@dataclass(frozen=True)
class Score:
    figures: Figures
    frames: Floats  # (n, 6) poses
    frames_scan_s: Floats
    hidden: Floats  # (n,): the share of each frame's target that obstacles hide
    spots: Floats  # (m, 3): the surface that the nominal scan shows
    covered: Bools

    @property
    def occluded(self) -> Bools:
        return self.hidden > _MOST_HIDDEN


class Scorer:
    def __init__(self, scene: Scene, world: World) -> None:
        self._world = world
        self._vehicle: Vehicle = scene.settings.vehicle
        self._camera: Camera = scene.settings.camera
        self.nominal = nominal_track(
            viewpoints(scene), self._vehicle.max_speed_mps, self._vehicle.max_turn_dps
        )
        rng = np.random.default_rng(1)
        self._tangents = np.tan(np.radians(self._camera.fov_deg) / 2)
        across = (np.arange(_COLUMNS)[:, None] + rng.random((_COLUMNS, _ROWS))) / _COLUMNS
        down = (np.arange(_ROWS) + rng.random((_COLUMNS, _ROWS))) / _ROWS
        film = (np.column_stack([across.ravel(), down.ravel()]) * 2 - 1) * self._tangents
        self._rays = np.insert(film, 0, 1.0, axis=1).astype(np.float32)
        self._spots, self._normals = _scatter(world.target.triangles, rng)
        self._intended = self._covered(self.nominal.every(FRAME_S)[1], None)

    def score(self, track: Track) -> Score | None:
        """None if the scan never began."""
        scan = track.scan()
        if len(scan.times_s) < 2:
            return None
        times_s, frames = scan.every(FRAME_S)
        scan_s = times_s - times_s[0]
        hidden, on_target = np.array(list(map(self._frame, frames, scan_s))).T
        clean = hidden <= _MOST_HIDDEN
        covered = self._covered(frames[clean], scan_s[clean])[self._intended]
        coverage, occlusion = 100 * covered.sum() / max(len(covered), 1), 100 * (~clean).mean()
        clearance_m = min(
            track.clearance_m(self._world),
            self._world.ground.distance_m(scan.poses[:, :3]).min(),
        )
        second_half = frames[len(frames) // 2 :, :3]
        miss_m = np.linalg.norm(second_half - self.nominal.poses[-1, :3], axis=1).min()
        figures = {
            "CR": coverage,
            "OR": occlusion,
            "lost": 100 * (on_target < _LEAST_TARGET).mean(),
            "near": 100 * self._near(frames[:, :3]).mean(),
            "FT": scan_s[-1],
            "FT_ratio": scan_s[-1] / max(self.nominal.times_s[-1], FRAME_S),
            "VaE": coverage * (100 - occlusion) / scan_s[-1],
            "clearance_m": clearance_m,
        }
        checks = {"finished": bool(miss_m <= _FINISH_M), "within_limits": self._within_limits(scan)}
        checks["success"] = all(checks.values()) and bool(clearance_m >= self._vehicle.radius_m)
        rounded: Figures = {name: round(float(value), 2) for name, value in figures.items()}
        return Score(rounded | checks, frames, scan_s, hidden, self._spots[self._intended], covered)

    def _near(self, places: Floats) -> Bools:
        """Which are much nearer to the target than the nearest planned frame is."""
        from scipy.spatial import cKDTree

        planned, target = self.nominal.every(FRAME_S)[1][:, :3], self._world.target
        beside = planned[cKDTree(planned).query(places)[1]]
        return target.distance(places) < _NEAR_BELOW * target.distance(beside)

    def _frame(self, pose: Floats, scan_s: float) -> tuple[float, float]:
        """The share of the target's rays that obstacles stop, and the target's share of all."""
        rays = self._rays @ camera_axes(pose).T.astype(np.float32)
        depth = self._world.target.cast(pose[:3], rays, self._camera.range_m)
        hits = depth < np.float32(self._camera.range_m)
        free = self._world.cast_at_obstacles(pose[:3], rays[hits], depth[hits], scan_s)
        return (free < depth[hits]).sum() / max(hits.sum(), 1), hits.mean()

    def _shown(self, pose: Floats, scan_s: float | None) -> tuple[Ints, Floats]:
        """The spots that a frame shows, and their directions. With no time, no obstacles."""
        axes = camera_axes(pose)
        ahead, left, up = axes.T @ self._spots.T - (pose[:3] @ axes)[:, None]
        framed = (np.abs(left) <= ahead * self._tangents[0]) & (ahead <= self._camera.range_m)
        spots = np.flatnonzero(framed & (np.abs(up) <= ahead * self._tangents[1]))
        sights = self._spots[spots] - pose[:3]
        range_m = np.linalg.norm(sights, axis=1)
        sights /= range_m[:, None]
        limit = (range_m - _SKIN_M).astype(np.float32)
        reach = self._world.target.cast(pose[:3], sights, limit)
        if scan_s is not None:
            reach = self._world.cast_at_obstacles(pose[:3], sights, reach, scan_s)
        facing = np.abs((sights * self._normals[spots]).sum(axis=1)) >= _LEAST_FACING
        shown = facing & (reach == limit)
        return spots[shown], sights[shown]

    def _covered(self, frames: Floats, scan_s: Floats | None) -> Bools:
        """The spots shown from directions far enough apart to triangulate."""
        least, most = np.full((_SPOTS, 3), np.inf), np.full((_SPOTS, 3), -np.inf)
        for index, pose in enumerate(frames):
            spots, sights = self._shown(pose, None if scan_s is None else scan_s[index])
            least[spots] = np.minimum(least[spots], sights)
            most[spots] = np.maximum(most[spots], sights)
        return np.linalg.norm((most - least).clip(0), axis=1) >= _LEAST_PARALLAX

    def _within_limits(self, scan: Track) -> bool:
        moves = np.diff(scan.every(1.0)[1], axis=0)
        shares = (
            np.linalg.norm(moves[:, :3], axis=1) / self._vehicle.max_speed_mps,
            np.degrees(np.abs(moves[:, 5])) / self._vehicle.max_turn_dps,
        )
        return all(
            np.convolve(share, np.ones(seconds)).max() <= seconds * allowance
            for share in shares
            for seconds, allowance in _ALLOWANCES
        )


def viewpoints(scene: Scene) -> Floats:
    """From nominal.csv beside the scene if there is one, and else from the mission."""
    file = scene.file.with_name("nominal.csv")
    if not file.is_file():
        return scene.path(next(iter(scene.world.mission))).poses
    return read_viewpoints(file)


def _scatter(triangles: Floats, rng: np.random.Generator) -> tuple[Floats, Floats]:
    """Spots spread by area, and their normals."""
    edges = triangles[:, 1:] - triangles[:, :1]
    normals = np.cross(edges[:, 0], edges[:, 1])
    areas = np.linalg.norm(normals, axis=1)
    if not areas.sum():
        raise InputError("world.surface has no area")
    marks = (np.arange(_SPOTS) + 0.5) / _SPOTS * areas.sum()
    faces = np.searchsorted(areas.cumsum(), marks)
    spots = np.einsum("ij,ijk->ik", rng.dirichlet((1, 1, 1), _SPOTS), triangles[faces])
    return spots, normals[faces] / areas[faces, None]
