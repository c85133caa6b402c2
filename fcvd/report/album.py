"""The photos of a flight, as thumbnails for the report."""

import base64
import io
from pathlib import Path
from typing import NamedTuple

import numpy as np
from PIL import Image

_MOST_SHOWN = 400
_SIZE_PX = (200, 200)


class Thumbnail(NamedTuple):
    file: Path
    jpeg_base64: str | None  # None if the file cannot be read


class Album(NamedTuple):
    total: int
    shown: list[Thumbnail]  # spread evenly over the flight


def read_album(folder: Path) -> Album:
    files = sorted(f for f in folder.glob("[!.]*") if f.suffix.lower() in (".jpg", ".jpeg"))
    picks = np.linspace(0, len(files) - 1, min(len(files), _MOST_SHOWN)).round().astype(int)
    return Album(len(files), [Thumbnail(files[i], _thumbnail(files[i])) for i in picks])


def _thumbnail(file: Path) -> str | None:
    jpeg = io.BytesIO()
    try:
        with Image.open(file, formats=["JPEG"]) as photo:
            photo.thumbnail(_SIZE_PX)
            photo.convert("RGB").save(jpeg, "JPEG", quality=70)
    except (OSError, Image.DecompressionBombError):
        return None
    return base64.b64encode(jpeg.getvalue()).decode()
