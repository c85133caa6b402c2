"""The files that a reconstruction leaves: its cloud, its figures, its page and its mission."""

import json
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.lib.recfunctions import unstructured_to_structured
from scipy.spatial import KDTree

from fcvd.arrays import Floats
from fcvd.coverage.gaps import Coverage
from fcvd.daemon.services.recording.topics import thinned
from fcvd.durable import replace_file
from fcvd.geometry.geodesy import SiteFrame
from fcvd.reconstruct.flights import Flown
from fcvd.reconstruct.holes import COVERED_WITHIN_M
from fcvd.reconstruct.photos import LeftOut
from fcvd.reconstruct.reference import Reference
from fcvd.reconstruct.views import PosedPhoto
from fcvd.reconstruct.workspace import CLOUD, FIGURES, MISSION, PAGE
from fcvd.report.flight import FlightLog, GapFacts
from fcvd.report.gaps import gap_row, write_gap_mission
from fcvd.report.view import scene_of, write_page

_MOST_SHOWN, _BESIDE_M, _AIM_M = 200_000, 0.3, 0.4
_PLACES, _COLOURS = ("x", "y", "z", "nx", "ny", "nz"), ("red", "green", "blue")


@dataclass(frozen=True)
class Outcome:
    flight: Flown  # whose scan was measured
    site: SiteFrame
    photos: int  # that could be read
    left_out: list[LeftOut]
    models: list[list[PosedPhoto]]  # the largest first
    cloud: Floats  # (n, 9): points, normals and colours
    reference: Reference | None
    coverage: Coverage | None


def write_results(outcome: Outcome, out: Path) -> None:
    """The figures come last, so they mean that the rest is there."""
    replace_file(out / CLOUD, _ply(outcome.cloud, outcome.site))
    figures = _figures(outcome)
    _write_page_and_mission(outcome, figures, out)
    replace_file(out / FIGURES, json.dumps(figures, indent=2).encode() + b"\n")


def _write_page_and_mission(outcome: Outcome, figures: dict[str, Any], out: Path) -> None:
    log, points = _with_holes_for_gaps(outcome, figures["holes"]), outcome.cloud[:, :3]
    (out / MISSION).unlink(missing_ok=True)
    poses = write_gap_mission(out / MISSION, log, outcome.flight.settings)
    clouds, eyes = {"covered": points}, [photo.eye for model in outcome.models for photo in model]
    if reference := outcome.reference:
        shown = thinned(points, _MOST_SHOWN)
        away_m = KDTree(reference.whole_enu_m).query(shown, distance_upper_bound=_BESIDE_M)[0]
        clouds = {
            "covered": shown[np.isfinite(away_m)],
            "missed": log.surface[~log.covered],
            "obstacles": shown[np.isinf(away_m)],
        }
    centres, forwards = np.array([eye.centre for eye in eyes]), np.array([e.axes[2] for e in eyes])
    scene = scene_of(
        clouds,
        {
            "aims": np.hstack([centres, centres + _AIM_M * forwards]).reshape(-1, 3),
            "flown": poses[:, :3],
        },
        np.arctan2(forwards[:, 1], forwards[:, 0]),
        log.scan.home_enu_m[2] if log.scan else None,
        [[*gap.centre_enu_m, *gap.normal, gap.area_m2] for gap in log.gaps or ()],
    )
    if reference:
        scene["spacing"]["missed"] = reference.spacing_m
    write_page(
        out / PAGE,
        "reconstruction.html",
        scene=scene,
        name=outcome.flight.folder.resolve().name,
        figures=figures,
        within_m=COVERED_WITHIN_M,
        gaps=[gap_row(gap, log) for gap in log.gaps or ()],
        plan={"name": MISSION, "waypoints": len(poses)},
    )


def _with_holes_for_gaps(outcome: Outcome, holes: list[dict[str, Any]]) -> FlightLog:
    """The flight's log in the cloud's frame, where the model has not been moved."""
    log, reference, coverage = outcome.flight.log, outcome.reference, outcome.coverage
    if not (log.scan and reference and coverage):
        return replace(log, gaps=None)
    poses = (np.array(log.scan.poses) - (*log.scan.shift_m, 0, 0, 0)).tolist()
    return replace(
        log,
        scan=log.scan.model_copy(update={"poses": poses, "shift_m": (0.0, 0.0)}),
        target=reference.whole_enu_m,
        obstacles=log.obstacles - log.model_shift_m,
        surface=coverage.points_enu_m,
        covered=coverage.covered,
        gaps=[GapFacts.model_validate(hole) for hole in holes],
    )


def _ply(cloud: Floats, site: SiteFrame) -> bytes:
    header = [
        "ply",
        "format binary_little_endian 1.0",
        "comment metres east, north and up of {:.9f} {:.9f} {:.3f}".format(*site.origin),
        f"element vertex {len(cloud)}",
        *(f"property float {name}" for name in _PLACES),
        *(f"property uchar {name}" for name in _COLOURS),
        "end_header\n",
    ]
    kind = np.dtype([*((name, "<f4") for name in _PLACES), *((name, "u1") for name in _COLOURS)])
    return "\n".join(header).encode() + unstructured_to_structured(cloud, kind).tobytes()


def _figures(outcome: Outcome) -> dict[str, Any]:
    coverage = outcome.coverage
    return {
        "version": 1,
        "photos": outcome.photos,
        "registered": len(outcome.models[0]),
        "models": [len(model) for model in outcome.models],
        "points": len(outcome.cloud),
        "origin": list(outcome.site.origin),
        "coverage": round(100 * coverage.share, 2) if coverage else None,
        "measured_against": outcome.reference.kind if outcome.reference else None,
        "holes": [
            {
                "centre_enu_m": hole.centre_enu_m.round(2).tolist(),
                "normal": hole.normal.round(3).tolist(),
                "area_m2": round(float(hole.area_m2), 3),
            }
            for hole in (coverage.gaps if coverage else ())
        ],
        "left_out": [{"file": str(file), "reason": reason} for file, reason in outcome.left_out],
    }
