"""The surface that the photos were meant to show."""

from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from fcvd.arrays import Floats
from fcvd.config.limits import limits_for
from fcvd.coverage.ledger import Ledger
from fcvd.geometry.camera import PITCH
from fcvd.geometry.voxels import voxels_of
from fcvd.mission.path import LOOKS_DOWN_RAD, NominalPath
from fcvd.navigation.course import Itinerary
from fcvd.reconstruct.flights import Flown
from fcvd.target.cloud import cloud_surface
from fcvd.target.load import MAX_SURFACE_POINTS
from fcvd.target.reach import everywhere

_LEAST_POINTS = 100
_GROUND_M = 0.3
_NEIGHBOURS = 12
_ELEMENT_REACH = 0.7  # of the spacing: to the corners of its square


class Reference(NamedTuple):
    """In the model's own place, whatever the flight's error of position was."""

    kind: str  # "target", or "map" for all that the lidar saw
    whole_enu_m: Floats
    surface_enu_m: Floats  # the part of the whole that the nominal scan would show
    elements_enu_m: Floats  # the same, in patches that are each covered or not
    normals: Floats  # of the elements, towards the path
    areas_m2: Floats
    spacing_m: float


def reference_of(flight: Flown) -> Reference | None:
    log = flight.log
    if not log.scan:
        return None
    poses = np.array(log.scan.poses)
    kind, whole = ("target", log.target) if len(log.target) else ("map", log.obstacles)
    if kind == "map" and np.median(poses[:, PITCH]) >= LOOKS_DOWN_RAD:
        whole = whole[abs(whole[:, 2] - log.scan.home_enu_m[2]) > _GROUND_M]
    if len(whole) < _LEAST_POINTS:
        return None
    limits = limits_for(flight.settings.vehicle, flight.settings.camera)
    path = Itinerary(NominalPath(poses), limits, limits)
    elements = log.surface
    if not len(elements):  # the flight kept no ledger, or its recording is cut off
        bounds = np.array([whole.min(axis=0), whole.max(axis=0)])
        joined = cloud_surface(whole, everywhere(bounds), MAX_SURFACE_POINTS)
        ledger = Ledger(path.seconds)
        ledger.open(joined, voxels_of(joined.points_enu_m), *path.frames(), path.seconds, limits)
        elements = ledger.elements.points
    if len(elements) < _NEIGHBOURS:
        return None

    tree = KDTree(elements)
    spacing_m = float(np.median(tree.query(elements, [4])[0]))
    away_m, nearest = tree.query(whole, distance_upper_bound=_ELEMENT_REACH * spacing_m)
    meant = np.isfinite(away_m)
    counts = np.bincount(nearest[meant], minlength=len(elements)).clip(1)
    areas_m2 = spacing_m**2 * counts / np.percentile(counts, 75)  # most are whole squares
    normals, eyes = normals_at(elements, KDTree(whole)), path.frames()[0][:, :3]
    sights = eyes[KDTree(eyes).query(elements)[1]] - elements
    normals[np.sum(normals * sights, axis=1) < 0] *= -1
    whole, elements = whole - log.model_shift_m, elements - log.model_shift_m
    return Reference(kind, whole, whole[meant], elements, normals, areas_m2, spacing_m)


def normals_at(places: Floats, cloud: KDTree) -> Floats:
    """Of either sign."""
    near = cloud.data[cloud.query(places, range(1, min(_NEIGHBOURS, cloud.n) + 1))[1]]
    near -= near.mean(axis=1, keepdims=True)
    return np.linalg.eigh(near.transpose(0, 2, 1) @ near)[1][..., 0]
