"""The photographer on a real stream, with the test as the daemon."""

import asyncio
import contextlib
import itertools
import math
import time
from types import SimpleNamespace

import numpy as np

from fcvd.config.settings import Settings
from fcvd.daemon.services.photos import photographer, stream
from fcvd.daemon.services.storage import Flights
from fcvd.flight.messages import Inputs, Mode, Motion, Outputs, Phase
from fcvd.mission.path import NominalPath
from fcvd.navigation.messages import Leg
from fcvd.odometry.poses import PoseHistory
from fcvd.sim.devices.camera.video_server import VideoServer


class Daemon:
    """Flies east at 4 m/s, scanning."""

    def __init__(self, flights, camera):
        self.poses, self.events, self._zero_s = PoseHistory(), [], time.monotonic()
        self.shown = []
        self._flights, self.camera = flights, camera
        self.camera.on_start(self)
        self.camera.on_scan(
            SimpleNamespace(
                origin=(47.0, 8.0, 400.0),
                path=NominalPath(np.array([(0, 0, 2, 0, 0), (1000, 0, 2, 0, 0)], float)),
                route=SimpleNamespace(places=np.empty(0), mission=SimpleNamespace(waypoints=())),
                target=None,
                resumed_at=None,
            )
        )
        self.camera.on_plan(0, SimpleNamespace(leg=Leg.SCAN, progress=0.0))

    def tell(self, event):
        self.events.append(f"{event.code}: {event.text}")

    def expect_photos(self):
        self.expects = True

    def show_photo(self, photo):
        self.shown.append(photo)

    async def occluded(self, frames):
        return [False]

    async def fly_until(self, condition):
        deadline_s = time.monotonic() + 20
        while not condition():
            now_s = time.monotonic()
            assert now_s < deadline_s, self.events
            position = (4 * (now_s - self._zero_s), 0.0, 2.0)
            self.poses.add(now_s, position, (1, 0, 0, 0))
            motion = Motion(position, (4, 0, 0), 0, 0, 0)
            inputs = Inputs(now_s, Mode.COMPANION, True, True, motion=motion, gimbal_pitch_rad=0.0)
            for observer in (self._flights, self.camera):
                observer.on_step(inputs, Outputs(Phase.FLYING, leg=Leg.SCAN))
            await asyncio.sleep(1 / 30)

    async def hears(self, text):
        self.events.clear()
        await self.fly_until(lambda: any(text in event for event in self.events))


def test_a_frozen_picture_a_full_disk_and_no_picture_are_each_told(tmp_path, monkeypatch):
    monkeypatch.setattr(photographer, "_COMPLAIN_EVERY_S", 0.0)
    monkeypatch.setattr(stream, "_NO_PICTURE_S", 0.7)
    shifts = itertools.count()

    def render():
        stripes = 127 + 120 * np.sin((np.arange(128) + next(shifts)) * math.tau / 50)
        return np.tile(stripes[:, None], (72, 1, 3)).astype(np.uint8)

    def photos():
        return sorted(tmp_path.glob("flights/0001/photos/*.jpg"))

    async def fly(server):
        flights, settings = Flights(tmp_path), Settings(photos={"url": server.url})
        daemon = Daemon(flights, photographer.Photographer(settings, flights))
        task = asyncio.create_task(daemon.camera.run())
        await daemon.fly_until(lambda: len(photos()) >= 4)
        assert "frozen" not in str(daemon.events)
        server.frozen = True
        await daemon.hears("photo_missed: Photo missed: the picture seems frozen")
        monkeypatch.setattr(photographer, "free_bytes", lambda _: 0)
        await daemon.hears("photo_missed: Photo missed: disk full")
        kept = photos()
        server.silent = True
        await daemon.hears("camera_fault: No photos: ")
        assert "video" in daemon.camera.problems()
        server.silent = False
        await daemon.hears("camera_back")
        assert photos() == kept and not daemon.camera.problems()
        counted = [photo.clean_frame is not None for photo in daemon.shown]
        assert daemon.expects and counted[0] and not all(counted)  # a frozen one proves nothing
        east = [photo.place[1] for photo in daemon.shown]
        assert len(east) == len(kept) and east == sorted(set(east))
        task.cancel()
        with contextlib.suppress(asyncio.CancelledError):
            await task

    with VideoServer(render, "h264", 20) as server:
        asyncio.run(fly(server))
