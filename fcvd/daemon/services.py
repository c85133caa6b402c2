"""Assembles the observers that the settings ask for."""

import os
import subprocess
import sys
from pathlib import Path

import structlog

from fcvd.config.settings import Settings
from fcvd.daemon.disk import DiskWatch
from fcvd.daemon.notify import Notifier
from fcvd.daemon.observer import Observer
from fcvd.daemon.presence import Presence
from fcvd.daemon.recorder import Recorder
from fcvd.daemon.storage import Flights

_REPORT_WITHIN_S = 600

log = structlog.get_logger()


def recorders(settings: Settings) -> list[Observer]:
    """Those that also work on a virtual clock: they open no socket and await no thread."""
    flights = Flights(settings.storage.folder)
    return [flights, Recorder(settings, flights)] if settings.recording.enabled else []


def observers(settings: Settings) -> list[Observer]:
    """All of them, for a daemon in real time. Raises InputError for an unusable MQTT file."""
    folder = settings.storage.folder
    flights = Flights(folder)
    chosen: list[Observer] = [flights, Presence(folder), DiskWatch(folder)]
    if address := os.environ.get("NOTIFY_SOCKET"):
        chosen.append(Notifier(address))
    if settings.mqtt.url:
        from fcvd.daemon.mqtt import Publisher

        chosen.append(Publisher(settings.mqtt))
    if settings.recording.enabled:
        chosen.append(Recorder(settings, flights, _write_report))
    if settings.photos.enabled:
        from fcvd.daemon.photos.photographer import Photographer

        chosen.append(Photographer(settings, flights))
    return chosen


def _write_report(recording: Path) -> None:
    """In a process of its own, which cannot slow the next flight's setpoints."""
    command = ["nice", "-n", "19", sys.executable, "-m", "fcvd", "report", str(recording)]
    try:
        done = subprocess.run(command, capture_output=True, text=True, timeout=_REPORT_WITHIN_S)
    except (OSError, subprocess.TimeoutExpired) as error:
        log.warning("No report", reason=str(error))
        return
    if done.returncode:
        log.warning("No report", reason=done.stderr.strip())
    else:
        log.info("Report written", folder=str(recording.parent))
