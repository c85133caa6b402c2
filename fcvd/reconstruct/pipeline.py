"""The steps of a reconstruction, in order."""

from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path

import numpy as np

from fcvd.errors import InputError
from fcvd.reconstruct import sparse
from fcvd.reconstruct.dense import dense_clouds
from fcvd.reconstruct.flights import find_flights
from fcvd.reconstruct.holes import coverage_by
from fcvd.reconstruct.models import load_models, place_by_tags, place_on_surface, save_models
from fcvd.reconstruct.pairs import pick_pairs
from fcvd.reconstruct.photos import LeftOut, read_photos
from fcvd.reconstruct.reference import reference_of
from fcvd.reconstruct.results import Outcome, write_results
from fcvd.reconstruct.views import posed_photos
from fcvd.reconstruct.workspace import Workspace
from fcvd.scanplan.brief import STANDOFF_RANGES

_STAGES = {  # about where each begins and ends, as shares of the time
    "finding features": (0.0, 0.25),
    "matching pairs": (0.25, 0.45),
    "placing photos": (0.45, 0.7),
    "finding depths": (0.7, 1.0),
}


def reconstruct(
    places: Sequence[Path],
    out: Path,
    with_occluded: bool = False,
    threads: int = 1,
    show: Callable[[float, str], None] = lambda share, text: None,
) -> Outcome:
    """The first of the flights says what surface was to be scanned."""

    def step(stage: str, done: int, count: int) -> None:
        start, end = _STAGES[stage]
        show(start + (end - start) * done / count, f"{stage}, {done:,} of {count:,}")

    features, matching, mapping, stereo = (partial(step, stage) for stage in _STAGES)
    show(0.0, "reading the photos")
    flights, work = find_flights(places), Workspace(out)
    photos, left_out, site = read_photos(flights, with_occluded)
    first = next((flight for flight in flights if flight.log.scan), flights[0])
    reference = reference_of(first)
    surface = reference.surface_enu_m if reference else np.empty((0, 3))
    with work.opened(photos):
        if not (models := load_models(work.stereo)):
            sparse.find_features(work, photos, threads, features)
            pairs = pick_pairs(photos, surface, STANDOFF_RANGES * first.settings.camera.range_m)
            names = [(photos[i].name, photos[j].name) for i, j in pairs]
            sparse.match(work, names, threads, matching)
            models = sparse.build_models(work, len(photos), threads, mapping)
            if not (models := place_by_tags(models, photos)):
                raise InputError(
                    f"{first.folder}: its {len(photos):,} photos make no model; they need detail "
                    "that matches from one place to the next, so fly with more overlap or light"
                )
            save_models(models, work.stereo, work)
        posed = [posed_photos(model) for model in models]
        clouds = dense_clouds(work, posed, threads, stereo)
        if reference:
            place_on_surface(models, clouds, surface, first.log.model_shift_m)
        save_models(models, work.models, work)
        cloud = np.concatenate(clouds)
        placed = {photo.name for model in posed for photo in model}
        left_out += [
            LeftOut(p.file, "matched too few others") for p in photos if p.name not in placed
        ]
        coverage = coverage_by(cloud[:, :3], reference) if reference else None
        outcome = Outcome(first, site, len(photos), left_out, posed, cloud, reference, coverage)
        write_results(outcome, out)
    show(1.0, "done")
    return outcome
