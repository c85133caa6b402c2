"""Enters flown frames and saved photos in the ledger, as far as the map vouches for them."""

import numpy as np

from fcvd.arrays import Floats, finite_rows
from fcvd.config.limits import Limits
from fcvd.coverage.ledger import Ledger
from fcvd.navigation.messages import Request
from fcvd.visibility.frames import occluded_frames, vouched_frames
from fcvd.visibility.occluders import Visibility

_TRIED_AGAIN = 2  # photos in each cycle


class Accounts:
    """A photo through space that the lidar has not seen waits, since it may see that later."""

    def __init__(self) -> None:
        self._waiting: Floats = np.empty((0, 6))

    def enter(
        self, request: Request, ledger: Ledger, visibility: Visibility, limits: Limits
    ) -> None:
        frames = finite_rows(request.frames, 6, "the frames")
        saved = (
            frames[:0] if request.photos is None else finite_rows(request.photos, 6, "the photos")
        )
        views = np.concatenate([frames, saved, self._waiting[:_TRIED_AGAIN]])
        if len(views) == 0 or not ledger.has_surface:
            return
        occluders = visibility.occluders(limits, views)
        clean = ~occluded_frames(occluders, limits, views)
        ledger.record(frames[clean[: len(frames)]])
        clean[: len(frames)] &= request.photos is None
        photos = views[clean]
        vouched = vouched_frames(occluders, limits, photos)
        ledger.prove(photos[vouched])
        self._waiting = np.concatenate([self._waiting[_TRIED_AGAIN:], photos[~vouched]])
