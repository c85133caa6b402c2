"""From a capture to its files."""

import contextlib
from collections.abc import Callable, Iterator
from itertools import chain, groupby, islice
from pathlib import Path
from tempfile import TemporaryFile
from typing import BinaryIO, NamedTuple

from lazrs import LazrsError

from fcvd.capture.cloud import CloudWriter
from fcvd.capture.follow import follow
from fcvd.capture.formats.read import Capture
from fcvd.capture.picture import draw_track
from fcvd.capture.sources import Sources, choose_sources
from fcvd.capture.sweeps import captured_sweeps
from fcvd.capture.track import TrackWriter
from fcvd.errors import InputError
from fcvd.odometry.lio.messages import Trust
from fcvd.text import length_text

POSES, CLOUD, PICTURE = "poses.tum", "map.laz", "map.png"


class Mapped(NamedTuple):
    sources: Sources
    track: TrackWriter
    points: int
    warnings: list[str]


def map_capture(
    place: Path, out: Path, lidar: str | None, imu: str | None, show: Callable[[float, str], None]
) -> Mapped:
    capture = Capture(place)
    sources = choose_sources(capture, lidar, imu)
    sweeps = captured_sweeps(capture, sources)
    first = list(islice(sweeps, 2))
    if len(first) < 2:
        cut = "".join(f"; {remark}" for remark in capture.remarks if "cut off" in remark)
        raise InputError(f"{capture.place}: holds one cloud at most, and a track needs more{cut}")
    drafts = _drafts(out, POSES, CLOUD, PICTURE)
    with drafts as (poses, points, picture), TemporaryFile(dir=out) as spool:
        track, cloud = TrackWriter(poses), CloudWriter(points, spool)
        run = follow(chain(first, sweeps), capture.rig)
        for number, stretch in groupby(run, lambda followed: followed.stretch):
            for followed in stretch:
                track.add(followed)
                if not (lost := followed.fix.trust is Trust.LOST):
                    cloud.add(followed.sweep)
                show(capture.share_read, f"{track.duration_s:,.0f} s of the capture")
            track.end_stretch(followed.levelling, lost)
            cloud.end_stretch(followed.levelling, number)
        cloud.close()
        title = f"{capture.place.name}: {length_text(track.length_m)} in {track.duration_s:,.0f} s"
        draw_track(picture, title, cloud.sample_m, track.places)
    show(1.0, "done")
    warnings = [f"{capture.place}: {remark}" for remark in capture.remarks]
    return Mapped(sources, track, cloud.count, warnings + track.warnings(bool(sources.imu)))


@contextlib.contextmanager
def _drafts(folder: Path, *names: str) -> Iterator[list[BinaryIO]]:
    """They replace the files of these names only if all goes well."""
    drafts = [folder / f".{name}.part" for name in names]
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with contextlib.ExitStack() as stack:
            yield [stack.enter_context(draft.open("wb")) for draft in drafts]
        for draft, name in zip(drafts, names, strict=True):
            draft.replace(folder / name)
    except (OSError, LazrsError) as error:
        cause = getattr(error, "strerror", None) or error
        raise InputError(f"{folder}: cannot write there: {cause}") from error
    finally:
        for draft in drafts:
            with contextlib.suppress(OSError):
                draft.unlink()
