"""What is to be scanned, and where it stands."""

from pathlib import Path

from fcvd.config.table import Table


class TargetSettings(Table):
    model: Path | None = None
    origin: tuple[float, float, float] | None = None  # latitude, longitude, metres above sea level
