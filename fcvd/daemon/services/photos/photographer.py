"""Takes the photos of a scan. The hooks only decide; threads decode and write."""

import asyncio
import math
import time
from collections import deque
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from PIL import Image

from fcvd.arrays import Floats
from fcvd.config.settings import Settings
from fcvd.daemon.observer import Access, Observer, SavedPhoto, Scan, Status
from fcvd.daemon.services.photos import geotag
from fcvd.daemon.services.photos.lens import pinhole
from fcvd.daemon.services.photos.stream import Picture, Stream, open_stream
from fcvd.daemon.services.photos.trigger import Trigger
from fcvd.daemon.services.storage import (
    CLEAN_PHOTOS,
    OCCLUDED_PHOTOS,
    FlightFolder,
    Flights,
    free_bytes,
)
from fcvd.flight.messages import Event, Inputs, Outputs, Phase, Severity
from fcvd.geometry.geodesy import GeoPoint, SiteFrame
from fcvd.mission.path import NominalPath
from fcvd.navigation.messages import Leg, Plan
from fcvd.target.surface import Surface

_RESERVE_BYTES = 20_000_000  # for the saved progress
_FIRST_PICTURE_S = 8.0
_MOST_WAITING = 8
_COMPLAIN_EVERY_S = 30.0
_BEST_ACCURACY_M = 0.1  # with RTK, the delay and the camera's offset err by more than the fix
_FROZEN_M = 0.5
_FROZEN = "the picture seems frozen"  # it is kept, in case it is not
_LOOK_PX = (64, 36)
_NOISE = 4.0  # grey levels by which encoding changes a small copy


class _Shot(NamedTuple):
    picture: Picture
    position_enu_m: Floats
    axes_enu: Floats
    unix_s: float
    site: SiteFrame
    flight: FlightFolder
    accuracy_m: tuple[float, float] | None

    @property
    def place(self) -> GeoPoint:
        return GeoPoint(*self.site.to_geodetic(self.position_enu_m).tolist())


@dataclass
class _Previous:
    flight: FlightFolder | None = None
    number: int = 0
    _look: tuple[Floats, Floats] | None = None  # a small grey copy, and where it was first seen

    def is_repeated(self, picture: Image.Image, position_enu_m: Floats) -> bool:
        """Whether a picture with some detail has stayed the same while the camera moved."""
        look = np.array(picture.convert("L").resize(_LOOK_PX, Image.Resampling.BOX), float)
        if self._look and look.std() > _NOISE and abs(look - self._look[0]).max() <= _NOISE:
            return math.dist(position_enu_m, self._look[1]) > _FROZEN_M
        self._look = look, position_enu_m
        return False


class Photographer(Observer):
    def __init__(
        self,
        settings: Settings,
        flights: Flights,
        connect: Callable[[Settings], Stream] = open_stream,
    ) -> None:
        self._settings, self._flights, self._connect = settings, flights, connect
        self._stream: Stream | None = None
        self._daemon: Access | None = None
        self._scan: Scan | None = None
        self._aim: tuple[Floats, Floats | None] = np.empty((0, 5)), None
        self._trigger: Trigger | None = None
        self._pitches: deque[tuple[float, float]] = deque(maxlen=200)
        self._shots: asyncio.Queue[_Shot] = asyncio.Queue(_MOST_WAITING)
        self._previous = _Previous()
        self._accuracy_m: tuple[float, float] | None = None
        self._in_hand = self._running = False
        self._started_s = math.inf
        self._has_picture: bool | None = None
        self._missed = 0
        self._complained_s = -math.inf

    @property
    def format(self) -> tuple[str, int, int] | None:
        return self._stream.format if self._stream else None

    def problems(self) -> dict[str, str]:
        if reason := self._stream.problem if self._stream else "no picture yet":
            return {"video": f"no video: {reason}; check the camera and photos.url"}
        return {}

    def is_saving(self) -> bool:
        """Whether a photo that was taken has yet to reach the disk."""
        return self._running and (self._in_hand or not self._shots.empty())

    def on_status(self, status: Status) -> None:
        self._accuracy_m = None
        if status.gnss_accuracy_m:
            level_m, up_m = status.gnss_accuracy_m
            self._accuracy_m = max(level_m, _BEST_ACCURACY_M), max(up_m, _BEST_ACCURACY_M)

    def on_start(self, daemon: Access) -> None:
        self._daemon = daemon
        daemon.expect_photos()

    def on_scan(self, scan: Scan | None) -> None:
        if not (scan and self._scan and scan.key == self._scan.key):
            self._trigger = None
        self._scan = scan
        if scan:
            self.on_retarget(scan.path, scan.target)

    def on_retarget(self, path: NominalPath, target: Surface | None) -> None:
        self._aim = path.poses, target.points_enu_m if target else None
        if self._trigger:
            self._trigger.aim(*self._aim)

    def on_plan(self, time_s: float, plan: Plan) -> None:
        if plan.leg is Leg.SCAN and (trigger := self._trigger or self._new_trigger()):
            trigger.planned(time_s, plan.progress)

    def on_step(self, inputs: Inputs, outputs: Outputs) -> None:
        stream, now_s = self._stream, inputs.time_s
        if stream is None:
            return
        stream.every_frame = self._flights.current is not None
        if inputs.gimbal_pitch_rad is not None:
            self._pitches.append((now_s, inputs.gimbal_pitch_rad))
        if self._is_due(inputs, outputs):
            stream.ask(now_s)
        while stream.pictures:
            self._place(stream.pictures.popleft(), now_s)
        if stream.missed != self._missed:
            self._missed = stream.missed
            self._complain(now_s, "no frame in time")
        self._watch(stream, now_s)

    async def run(self) -> None:
        loop = asyncio.get_running_loop()
        self._stream = self._connect(self._settings)
        self._started_s = loop.time()
        thread = ThreadPoolExecutor(1, "photos")
        self._running = True
        try:
            while True:
                self._in_hand = False
                shot = await self._shots.get()
                self._in_hand = True
                assert self._daemon
                frame = (*shot.position_enu_m, *geotag.camera_angles(shot.axes_enu))
                occluded = bool((await self._daemon.occluded(np.array([frame])))[0])
                if failure := await loop.run_in_executor(thread, self._save, shot, occluded):
                    self._complain(loop.time(), failure)
                if failure in (None, _FROZEN):
                    clean = None if occluded or failure else frame
                    self._daemon.show_photo(
                        SavedPhoto(shot.place, shot.axes_enu, shot.unix_s, clean)
                    )
        finally:  # also after a failure in flight, so nothing here may block
            self._running = False
            await loop.run_in_executor(thread, self._stream.close)
            thread.shutdown(wait=False)

    def _new_trigger(self) -> Trigger | None:
        if scan := self._scan:
            waypoints = zip(scan.route.places.tolist(), scan.route.mission.waypoints, strict=True)
            actions = [(place, action) for place, point in waypoints for action in point.camera]
            poses, target = self._aim
            camera, photos = self._settings.camera, self._settings.photos
            # Repairs count on every clean frame, so with a target the photos must keep up.
            fills_in = photos.fill_in and scan.target is not None
            self._trigger = Trigger(poses, actions, camera, photos.overlap, target, fills_in)
            self._trigger.resume(scan.resumed_at or 0.0)
        return self._trigger

    def _is_due(self, inputs: Inputs, outputs: Outputs) -> bool:
        trigger = self._trigger
        if self._flights.current is None:
            self._trigger = None
        elif trigger and outputs.leg in (Leg.RETURN, Leg.DONE):
            return trigger.finish(inputs.time_s)
        elif trigger and outputs.scanning and outputs.phase is Phase.FLYING and inputs.motion:
            motion, pitch_rad = inputs.motion, inputs.gimbal_pitch_rad or 0.0
            pose = np.array([*motion.position_enu_m, pitch_rad, motion.yaw_rad])
            return trigger.due(inputs.time_s, pose)
        return False

    def _place(self, picture: Picture, now_s: float) -> None:
        assert self._daemon
        exposed_s, poses, flight = picture.exposed_s, self._daemon.poses, self._flights.current
        known = self._pitches and self._pitches[-1][0] > exposed_s - 0.5
        if not (flight and self._scan and known and poses.covers(exposed_s, exposed_s)):
            self._complain(now_s, "no pose")
        elif self._shots.full():
            self._complain(now_s, "too many at once")
        else:
            (position,), (body,) = poses.at(np.array([exposed_s]))
            pitch_rad = float(np.interp(exposed_s, *np.transpose(self._pitches)))
            axes = _camera_axes(body, pitch_rad)
            site = SiteFrame(self._scan.origin)
            unix_s = time.time() - (now_s - exposed_s)
            shot = _Shot(picture, position, axes, unix_s, site, flight, self._accuracy_m)
            self._shots.put_nowait(shot)

    def _save(self, shot: _Shot, occluded: bool) -> str | None:
        """Returns what went wrong."""
        if self._previous.flight is not shot.flight:
            self._previous = _Previous(shot.flight)
        picture, previous = shot.picture.frame.to_image(), self._previous
        frozen = previous.is_repeated(picture, shot.position_enu_m)
        lens = pinhole(picture.size, self._settings.photos, self._settings.camera.fov_deg)
        exposure = geotag.Exposure(
            shot.place, shot.axes_enu, shot.unix_s, occluded, shot.accuracy_m
        )
        try:
            folder = shot.flight.folder()
            if free_bytes(folder) < _RESERVE_BYTES:
                return "disk full"
            previous.number += 1
            # With the flight's number in it, the photos of several flights can share a folder.
            name = f"{folder.name}-{previous.number:05d}.jpg"
            file = folder / (OCCLUDED_PHOTOS if occluded else CLEAN_PHOTOS) / name
            geotag.save(lens.undistort(picture), lens.focal_px, exposure, file)
        except OSError as error:
            return error.strerror or str(error)
        return _FROZEN if frozen else None

    def _watch(self, stream: Stream, now_s: float) -> None:
        """In flight. On the ground, the verdict says it."""
        problem = stream.problem
        if self._flights.current is None:
            self._has_picture = None
            return
        if problem is None and self._has_picture is False:
            self._tell(Event(now_s, "camera_back", "Camera picture is back"))
        elif problem and self._has_picture is None and now_s - self._started_s < _FIRST_PICTURE_S:
            return
        elif problem and self._has_picture is not False:
            self._tell(Event(now_s, "camera_fault", f"No photos: {problem}", Severity.ERROR))
        self._has_picture = problem is None

    def _complain(self, now_s: float, reason: str) -> None:
        if now_s - self._complained_s >= _COMPLAIN_EVERY_S:
            self._complained_s = now_s
            self._tell(Event(now_s, "photo_missed", f"Photo missed: {reason}", Severity.WARNING))

    def _tell(self, event: Event) -> None:
        assert self._daemon
        self._daemon.tell(event)


def _camera_axes(body: Floats, pitch_rad: float) -> Floats:
    """The gimbal turns about the airframe's left axis, and reports its pitch from the horizon."""
    forward, left, up = body.T
    turn = pitch_rad - math.asin(min(max(forward[2], -1.0), 1.0))
    cos, sin = math.cos(turn), math.sin(turn)
    return np.array([cos * forward + sin * up, left, cos * up - sin * forward])
