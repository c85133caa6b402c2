"""What the service publishes and keeps."""

from pathlib import Path

from fcvd.config.table import Table


class Mqtt(Table):
    url: str | None = None


class Storage(Table):
    folder: Path = Path("/var/lib/fcvd")


class Recording(Table):
    enabled: bool = True


class Photos(Table):
    enabled: bool = True
