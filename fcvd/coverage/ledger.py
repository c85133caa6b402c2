"""The surface that is intended, covered and uncovered, and what each part is worth."""

import math
from collections.abc import Callable

import numpy as np

from fcvd import tuning
from fcvd.arrays import Floats
from fcvd.config.limits import Limits
from fcvd.coverage.elements import elements_of
from fcvd.coverage.gaps import Coverage, gaps_among
from fcvd.coverage.parallax import Parallax, covered_share
from fcvd.coverage.uncovered import Elements, Uncovered, uncovered_of
from fcvd.coverage.worth import Delay, Stretches, due_near
from fcvd.geometry.camera import DIRECTIONS, row
from fcvd.geometry.voxels import VOXEL_M, Voxels
from fcvd.jit import leaf
from fcvd.mapping.ground import GroundLayer, is_buried
from fcvd.target.surface import Surface
from fcvd.visibility.landmarks import landmarks_of
from fcvd.visibility.occlusion import Occluders

_ELEMENTS_PER_RANGE = 20
_STRETCH_FRAMES = 8


class Ledger:
    """It keeps two accounts. Planning goes by every clean frame that was flown. What fcvd claims
    goes by those that are proven: photos, with the space before the target seen.

    It keeps the frames, so that it can be opened again for any version of the target. Proven ones
    pass from flight to flight as offsets from the first viewpoint, since the site's origin and the
    error of GNSS differ between flights, and the path moves with both.
    """

    def __init__(self, nominal_s: float, earlier_frames: Floats | None = None) -> None:
        self.delay = Delay(nominal_s)
        self._earlier = np.empty((0, 6)) if earlier_frames is None else earlier_frames
        self._flown_frames: Floats = np.empty((0, 6))
        self._proven_frames: Floats = np.empty((0, 6))

    def open(
        self,
        surface: Surface,
        target: Voxels,
        nominal: Floats,
        places: Floats,
        nominal_s: float,
        limits: Limits,
    ) -> None:
        """Intend what the frames `nominal`, at `places` along the nominal path, would cover."""
        self._limits, self._start = limits, np.append(nominal[0, :3], np.zeros(3))
        self._spacing_m = max(limits.range_m / _ELEMENTS_PER_RANGE, 2 * VOXEL_M)
        points, normals, areas_m2 = elements_of(surface, self._spacing_m)
        trial = Parallax(points, normals, target, limits)
        starts = np.arange(0, len(nominal), _STRETCH_FRAMES)
        shown = [trial.add(nominal[i : i + _STRETCH_FRAMES], math.inf) for i in starts]

        intended = trial.rad >= tuning.MIN_PARALLAX_RAD
        away = np.sum(normals * trial.sight_lines(), axis=1)[:, None] > 0
        normals = np.where(away, -normals, normals)
        self.landmarks = landmarks_of(points, normals, areas_m2, intended, limits)
        points, normals, self._areas_m2 = points[intended], normals[intended], areas_m2[intended]
        self._flown, self._proven = (Parallax(points, normals, target, limits) for _ in range(2))
        for account, frames in (
            (self._flown, self._flown_frames),
            (self._proven, self._proven_frames),
        ):
            account.add(self._after_earlier(frames), tuning.MIN_PARALLAX_RAD)
        rows = (np.cumsum(intended) - 1).astype(np.int32)
        middles = nominal[np.minimum(starts + _STRETCH_FRAMES // 2, len(nominal) - 1)]
        shown = [rows[ids[intended[ids]]] for ids in shown]
        self._stretches = Stretches.of(places[starts], middles, shown, len(points))
        shares = self._areas_m2 / max(self._areas_m2.sum(), 1e-9)
        self.has_surface = len(points) > 0
        self.elements = Elements(
            points,
            normals,
            tuning.COVERAGE_WORTH * nominal_s * shares,
            self._flown.rad,
            np.zeros((len(points), DIRECTIONS), np.uint8),
            np.ones(len(points)),
        )

    @property
    def share(self) -> float:
        return covered_share(self._areas_m2, self._proven.rad)

    def record(self, clean_frames: Floats) -> None:
        self._flown_frames = np.concatenate([self._flown_frames, clean_frames])
        self._flown.add(clean_frames, tuning.MIN_PARALLAX_RAD)

    def prove(self, photos: Floats) -> None:
        self._proven_frames = np.concatenate([self._proven_frames, photos])
        self._proven.add(photos, tuning.MIN_PARALLAX_RAD)

    def bury(self, ground: GroundLayer) -> None:
        """Owe nothing that lies under the ground."""
        _bury(ground, self.elements.points, self._areas_m2, self._flown.rad)

    def carry(self, drift_m: Floats) -> None:
        """Move the frames along with a drifting estimate, before the ledger is opened again."""
        shift = np.append(drift_m, np.zeros(3))
        self._flown_frames = self._flown_frames + shift
        self._proven_frames = self._proven_frames + shift

    def catch_up(self, other: "Ledger") -> None:
        """With the frames that `other`, of which this is a copy, has had since."""
        self.record(other._flown_frames[len(self._flown_frames) :])
        self.prove(other._proven_frames[len(self._proven_frames) :])

    def frames_from_start(self) -> Floats:
        return self._after_earlier(self._proven_frames) - self._start

    def uncovered(
        self, occluders: Occluders, knots: Floats, places: tuple[float, float], reach_m: float
    ) -> Uncovered:
        """Within reach of a route that runs between two places on the nominal path."""
        eyes = knots[:: max(len(knots) // 8, 1)].copy()
        ids, worth = due_near(
            self.elements, self._stretches, occluders, self._limits, eyes, places, reach_m
        )
        return uncovered_of(self.elements, ids, self.delay.worth * worth)

    def coverage(self) -> Callable[[], Coverage]:
        """As it is now. Finding the gaps is slow, and is left to a call from any thread."""
        owed, share = self._areas_m2 > 0.0, self.share
        points, normals = self.elements.points[owed], self.elements.normals[owed]
        missed = self._proven.rad[owed] < tuning.MIN_PARALLAX_RAD
        parts = points[missed], normals[missed], self._areas_m2[owed][missed], self._spacing_m
        return lambda: Coverage(points, ~missed, share, gaps_among(*parts))

    def _after_earlier(self, frames: Floats) -> Floats:
        return np.concatenate([self._earlier + self._start, frames])


@leaf
def _bury(ground: GroundLayer, points: Floats, areas_m2: Floats, parallax_rad: Floats) -> None:
    for i in range(len(points)):
        if areas_m2[i] > 0.0 and is_buried(ground, row(points, i)):
            areas_m2[i], parallax_rad[i] = 0.0, math.pi
