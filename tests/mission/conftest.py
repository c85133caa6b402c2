import math

import numpy as np
import pytest

from fcvd.config.planning import Camera
from fcvd.geometry.geodesy import GeoPoint, SiteFrame
from fcvd.mission.document import MissionFile, for_upload
from fcvd.mission.interpret import interpret
from fcvd.mission.items import Item
from fcvd.mission.route import build_route


class Plans:
    """Builds missions from (command, params) pairs, with positions in metres about home."""

    home = GeoPoint(47.0, 8.0, 400.0)
    site = SiteFrame(home)

    def at(self, east, north, up=10.0, *, command=16, yaw=math.nan, p1=0.0, p3=0.0):
        lat, lon, _ = self.site.to_geodetic((east, north, 0))
        return command, p1, 0, p3, yaw, lat, lon, up

    def file(self, firmware, *rows):
        items = [
            Item(seq, 3, command, (*params, *[0.0] * (7 - len(params))))
            for seq, (command, *params) in enumerate(rows, 1)
        ]
        return MissionFile(for_upload(items, firmware, self.home), firmware, self.home)

    def mission(self, firmware, *rows):
        return interpret(self.file(firmware, *rows).items, firmware, self.home)

    def route(self, firmware, *rows):
        return build_route(self.mission(firmware, *rows), self.site, Camera())

    @staticmethod
    def flown(poses, steps=20):
        """Poses all along a path, interpolated the shorter way round."""
        change = np.diff(poses, axis=0)
        change[:, 4] = (change[:, 4] + math.pi) % math.tau - math.pi
        shares = np.linspace(0, 1, steps)[:, None]
        return (poses[:-1, None] + shares * change[:, None]).reshape(-1, 5)

    @staticmethod
    def off_deg(first_rad, second_rad):
        return abs((np.degrees(np.subtract(first_rad, second_rad)) + 180) % 360 - 180)

    @staticmethod
    def downloaded(items, firmware):
        """Items as that autopilot gives them back."""
        result = []
        for item in items:
            frame, fields = item.frame, [*item.to_wire()]
            if firmware == "px4":
                frame = {0: 5, 3: 6}.get(frame, frame)
                fields[3] %= 360
                fields[4:6] = [-(2**31) if v == 2**31 - 1 else v for v in fields[4:6]]
            elif item.command == 16:
                fields[:4], fields[6] = (int(fields[0]), 0, 0, 0), int(fields[6] * 100) / 100
            elif not item.has_position:
                frame, fields[6] = 0, 0
                fields[4] *= 128 if item.command == 203 else 1
            for single in (0, 1, 2, 3, 6):
                fields[single] = float(np.float32(fields[single]))
            result.append(Item.from_wire(item.seq, frame, item.command, fields))
        return result


@pytest.fixture
def plans():
    return Plans()
