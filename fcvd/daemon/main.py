"""Starts the daemon, keeps its time, and stops it safely."""

import asyncio
import contextlib
import sys
from collections.abc import Sequence

from fcvd.config.settings import Settings
from fcvd.daemon.devices.autopilot import connect
from fcvd.daemon.devices.gimbal import GimbalControl
from fcvd.daemon.devices.guarded import Devices
from fcvd.daemon.devices.lidar import LidarFeed
from fcvd.daemon.events import EventBus
from fcvd.daemon.guard import Guard
from fcvd.daemon.host import Host, give_back_large_arrays
from fcvd.daemon.loop import IN_CONTROL, Loop
from fcvd.daemon.missions.load import ScanLoader
from fcvd.daemon.missions.progress import ProgressFile
from fcvd.daemon.missions.servos import ServoItems
from fcvd.daemon.observer import Observer
from fcvd.daemon.odometry.source import LidarOdometry
from fcvd.daemon.preflight.autopilot import parameters_read
from fcvd.daemon.station.assembly import station_observers
from fcvd.daemon.worker import MakeNavigator, Worker
from fcvd.flight.reference import TICK_S
from fcvd.geometry.geodesy import SiteFrame
from fcvd.navigation.navigator import Navigator
from fcvd.navigation.warm_up import warm_up
from fcvd.odometry import deskew
from fcvd.odometry.lio import odometer
from fcvd.target.warm import warm_up_trackers
from fcvd_drivers.mavlink.autopilot import Autopilot

_DOWNLOAD_POLL_S = 0.004
_STOP_S, _REPORT_S = 8.0, 2.0
# The loop gives up the interpreter each time it sends or sleeps, and waits this long to get it
# back from a busy worker. Python's own 5 ms would add up to more than a tick.
_SWITCH_S = 0.0002


async def run(
    settings: Settings,
    host: Host,
    observers: Sequence[Observer] = (),
    *,
    passive: bool = False,
    make_navigator: MakeNavigator | None = None,
) -> None:
    """Run until cancelled. In flight, one cancel stops the vehicle first and a second does not.

    A `passive` daemon checks all that it can, but never takes over and keeps no progress.
    """
    if host.wall_clock:
        sys.setswitchinterval(_SWITCH_S)
        give_back_large_arrays()
    with contextlib.ExitStack() as stack:
        closing = contextlib.closing
        autopilot = connect(settings.autopilot, host.network, parameters_read(settings))
        stack.callback(autopilot.close)
        progress = None
        if not passive:
            progress = stack.enter_context(closing(ProgressFile(settings.storage.folder)))
        scans = await host.executor.run("load", lambda: ScanLoader(settings, progress))
        make_navigator = await host.executor.run("load", lambda: _warm_up(make_navigator))
        # A daemon that will not take over must not let the vehicle arm.
        station = [] if passive else await station_observers(settings, autopilot, host.executor)
        clock = asyncio.get_running_loop().time
        lidar = LidarFeed(settings.lidar, settings.vehicle.radius_m, host.network, clock)
        stack.callback(lidar.close)
        gimbal = stack.enter_context(closing(GimbalControl(settings.gimbal, host.network)))
        guard = Guard(clock)
        devices = Devices(autopilot, lidar, gimbal, guard)
        odometry = None
        if settings.odometry.mode != "off":
            await host.executor.run("load", odometer.warm_up)
            odometry = LidarOdometry(settings, scans.origin, host, devices, lidar)
        own = [ServoItems(autopilot), *station, *(odometry.observers if odometry else ())]
        events = EventBus([*observers, *own], autopilot.say)
        worker = Worker(settings, host.executor, events, guard, scans, progress, make_navigator)
        loop = Loop(settings, devices, odometry, worker, events, guard, passive)
        events.show(lambda observer: observer.on_start(loop))
        events.start()
        try:
            await _serve(loop, autopilot, worker)
        finally:
            await events.stop()


def _warm_up(make_navigator: MakeNavigator | None) -> MakeNavigator:
    """Compile and import now what would otherwise stall a flight."""
    deskew.warm_up()
    SiteFrame((0.0, 0.0, 0.0)).to_enu((0.0, 0.0, 0.0))
    if make_navigator:
        return make_navigator
    warm_up()
    warm_up_trackers()
    return Navigator


async def _serve(loop: Loop, autopilot: Autopilot, worker: Worker) -> None:
    """Tick until cancelled or until a task dies. Either way, stop the vehicle if that can be."""
    ticking = asyncio.create_task(_tick(loop, autopilot))
    working = asyncio.create_task(worker.run())
    try:
        try:
            await asyncio.wait((ticking, working), return_when=asyncio.FIRST_COMPLETED)
        finally:
            loop.stopping = True
            if not ticking.done():
                await asyncio.wait((ticking,), timeout=_STOP_S)
            if not working.done():
                with contextlib.suppress(asyncio.TimeoutError):
                    await asyncio.wait_for(worker.idle(), _REPORT_S)
        (working if working.done() else ticking).result()
    finally:
        ticking.cancel()
        working.cancel()


async def _tick(loop: Loop, autopilot: Autopilot) -> None:
    clock = asyncio.get_running_loop().time
    due_s = clock()
    while not loop.stopping or loop.outputs.phase in IN_CONTROL:
        loop.tick(clock())
        due_s = max(due_s + TICK_S, clock())  # missed ticks are not made up for
        # PX4 gives one mission item for each round trip.
        while autopilot.missions and autopilot.missions.busy and due_s - clock() > _DOWNLOAD_POLL_S:
            await asyncio.sleep(_DOWNLOAD_POLL_S)
            loop.listen(clock())
        await asyncio.sleep(due_s - clock())
