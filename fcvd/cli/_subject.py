"""What `fcvd plan` is given to scan: a model, an outline, or the map of an earlier flight."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from fcvd.arrays import Floats
from fcvd.config.target import TargetSettings
from fcvd.errors import InputError
from fcvd.geometry.camera import Vector
from fcvd.geometry.geodesy import SiteFrame
from fcvd.mission.items import Item
from fcvd.mission.terrain import Ground
from fcvd.scanplan import footprints
from fcvd.scanplan.footprints import Drawing, Footprint, in_site, prisms, read_drawing
from fcvd.target.formats.shape import gather
from fcvd.target.model import Model, model_of, read_model
from fcvd.target.placing.doubts import doubts
from fcvd.target.placing.fit import size_fault
from fcvd.text import naming

_GROUND_M = 0.3  # mapped points this near the height of home are the ground
_AS_IT_IS = TargetSettings(scale=1.0)


@dataclass(frozen=True)
class Subject:
    model: Model
    site: SiteFrame | None  # None if it has no place on the map
    home_enu_m: Vector | None = None
    fence: tuple[Item, ...] = ()
    obstacles_enu_m: Floats = field(default_factory=lambda: np.empty((0, 3)))
    warnings: tuple[str, ...] = ()


def read_subject(
    file: Path | None,
    target: TargetSettings,
    height_m: float | None,
    home_m: Vector | None,
    terrain: Ground | None,
) -> Subject:
    file = file or target.model
    if file and file.suffix.lower() in footprints.SUFFIXES:
        subject = _drawn(file, read_drawing(file), target, height_m, home_m, terrain)
    elif height_m:
        raise InputError("--height is for an outline in a KML, GeoJSON or .plan file")
    elif file is None:
        subject = _of_region(target)
    elif file.is_dir() or file.suffix.lower() == ".mcap":
        subject = _mapped(file, target)
    else:
        model = read_model(file, target)
        origin, warnings = model.origin(), tuple(f"{file}: {each}" for each in doubts(model))
        subject = Subject(model, origin and SiteFrame(origin), warnings=warnings)
    if fault := size_fault(subject.model, subject.model.bounds(subject.site)):
        raise InputError(f"{subject.model.file}: {fault}")
    return replace(subject, home_enu_m=home_m or subject.home_enu_m)


def ground_heights(terrain: Ground, site: SiteFrame) -> Callable[[Floats], Floats]:
    def heights_m(places_m: Floats) -> Floats:
        places = site.to_geodetic(np.insert(places_m, 2, 0.0, axis=1))[:, :2]
        found_m = terrain.heights_m(places)
        if np.isnan(found_m).any():
            lat, lon = places[np.isnan(found_m)][0]
            raise InputError(f"{terrain.name}: has no height at {lat:.6f}, {lon:.6f}, by the scan")
        return found_m - site.origin[2]

    return heights_m


def _drawn(
    file: Path,
    drawing: Drawing,
    target: TargetSettings,
    height_m: float | None,
    home_m: Vector | None,
    terrain: Ground | None,
) -> Subject:
    """It stands on the terrain, or else level with home."""
    (lat, lon), home = drawing.corners[0].tolist(), drawing.home
    site = SiteFrame(target.origin or (lat, lon, home.alt_m if home else 0.0))
    ground_m = ground_heights(terrain, site) if terrain else None
    base_m = home_m[2] if home_m else 0.0
    if ground_m:
        base_m = float(ground_m(in_site(drawing.corners, site)).min())
    if home and not home_m:
        place_m = in_site(np.array([home[:2]]), site)
        home_m = place_m[0, 0], place_m[0, 1], ground_m(place_m)[0] if ground_m else base_m
    with naming(file):
        model = model_of(prisms(drawing, site, base_m, height_m), file, _AS_IT_IS)
    return Subject(model, site, home_m, drawing.fence)


def _of_region(target: TargetSettings) -> Subject:
    if not target.region_heights_m:
        raise InputError("there is nothing to scan; give MODEL, or set target.model")
    if not target.origin:
        raise InputError("the region's heights are above target.origin; set it")
    site, (bottom_m, top_m) = SiteFrame(target.origin), target.region_heights_m
    corners = target.region or site.to_geodetic([(*at, 0.0) for at in target.region_m or ()])[:, :2]
    name, drawing = Path("target.region"), Drawing([Footprint([np.array(corners)], None)])
    with naming(name):
        shape = prisms(drawing, site, bottom_m, top_m - bottom_m)
    return Subject(model_of(shape, name, _AS_IT_IS), site)


def _mapped(flight: Path, target: TargetSettings) -> Subject:
    """The flight's target among its obstacles. With no target, all that stands on the ground."""
    from fcvd.daemon.services.recording.file import Recording
    from fcvd.report.flight import read_flight

    with naming(flight):
        flight.stat()
    log = read_flight(Recording(flight))
    ground_m = log.scan.home_enu_m[2] if log.scan else math.inf
    standing = log.obstacles[log.obstacles[:, 2] > ground_m + _GROUND_M]
    points, obstacles = (log.target, standing) if len(log.target) else (standing, standing[:0])
    if not (log.scan and len(points)):
        raise InputError(f"{flight}: holds no map; it is saved when a scan ends")
    site = SiteFrame(target.origin or log.scan.origin)
    shift_m = site.to_enu(log.scan.origin) - log.model_shift_m  # a flight registers anew
    east, north, up = (shift_m + log.scan.home_enu_m).tolist()
    model = model_of(gather([points + shift_m]), flight, _AS_IT_IS)
    return Subject(model, site, (east, north, up), obstacles_enu_m=obstacles + shift_m)
