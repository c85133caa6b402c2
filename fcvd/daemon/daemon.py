"""The daemon: drivers in, supervisor, drivers out."""

from collections.abc import Sequence

from fcvd.config.settings import Settings
from fcvd.daemon.host import Host
from fcvd.daemon.observer import Observer


async def run(settings: Settings, host: Host, observers: Sequence[Observer] = ()) -> None:
    """Run until cancelled. In flight, one cancel stops the vehicle first and a second does not."""
    raise NotImplementedError
