"""A numbered folder for each flight. The date is no use: a Jetson often starts in 1970."""

import contextlib
import itertools
import shutil
import threading
from pathlib import Path

from fcvd.daemon.observer import Observer
from fcvd.durable import make_folder, sync_folder
from fcvd.flight.messages import Inputs, Outputs

RECORDING, CAPTURE = "recording.mcap", "capture.mcap"
CLEAN_PHOTOS, OCCLUDED_PHOTOS = "photos", "occluded"
BELIEVABLE_UNIX_S = (1.7e9, 4.1e9)  # 2023 to 2099


def flight_folders(storage: Path) -> list[Path]:
    """Oldest first."""
    folders = (storage / "flights").glob("[0-9]*")
    return sorted((f for f in folders if f.name.isdecimal()), key=lambda f: int(f.name))


def nearest_existing(path: Path) -> Path:
    return next(place for place in (path, *path.parents) if place.exists())


def free_bytes(path: Path) -> int:
    return shutil.disk_usage(nearest_existing(path)).free


def recorded_bytes(folder: Path) -> int:
    """Of one flight."""
    return sum(_sizes([folder]).values())


def _sizes(folders: list[Path]) -> dict[Path, int]:
    """Captures first, since a minute of one takes the room of many recordings."""
    sizes = {}
    for file in (folder / name for name in (CAPTURE, RECORDING) for folder in folders):
        with contextlib.suppress(FileNotFoundError):  # another thread may be making room too
            if file.is_file():
                sizes[file] = file.stat().st_size
    return sizes


def make_room(storage: Path, keep: Path, limit_bytes: float) -> int:
    """Delete the oldest files of flights other than `keep` until they fit, and give their size."""
    sizes = _sizes([folder for folder in flight_folders(storage) if folder != keep])
    total = sum(sizes.values())
    for file, size in sizes.items():
        if total <= limit_bytes:
            break
        file.unlink(missing_ok=True)
        total -= size
        with contextlib.suppress(OSError):  # it stays if it holds photos or anything else
            file.parent.rmdir()
    return total


class FlightFolder:
    """From arming to disarming."""

    def __init__(self, storage: Path) -> None:
        self.storage = storage
        self._folder: Path | None = None
        self._lock = threading.Lock()

    def folder(self) -> Path:
        """Made by the first caller. It waits for the disk, so keep it off the control loop."""
        with self._lock:
            if self._folder is None:
                last = max((int(f.name) for f in flight_folders(self.storage)), default=0)
                make_folder(self.storage / "flights")
                for number in itertools.count(last + 1):
                    folder = self.storage / "flights" / f"{number:04d}"
                    with contextlib.suppress(FileExistsError):
                        folder.mkdir()
                        break
                sync_folder(folder.parent)
                self._folder = folder
            return self._folder


class Flights(Observer):
    """Says which flight is under way. It goes before the observers that ask."""

    def __init__(self, storage: Path) -> None:
        self._storage = storage
        self.current: FlightFolder | None = None

    def on_step(self, inputs: Inputs, outputs: Outputs) -> None:
        if inputs.armed or inputs.airborne:
            self.current = self.current or FlightFolder(self._storage)
        elif inputs.mode is not None:  # a silent autopilot has not disarmed
            self.current = None
