"""The ground, the clutter and far sight, from the fake lidar's own shots."""

import numpy as np
import pytest

from fcvd.mapping.clutter import area_m2
from fcvd.mapping.far_sight import FarSight, in_far_sight
from fcvd.mapping.ground import above_ground_m, is_buried
from fcvd.mapping.map import Map
from fcvd.mapping.scenery import Scenery
from fcvd.sim.world.shapes import box, rod
from tests.mapping.test_map import NOTHING, Site


def site_for(range_m):
    site = Site()
    site.map = Map(site.map.model_enu_m, range_m=range_m)
    return site


def area_near(site, middle, within_m):
    clutter = site.map.scenery.clutter
    filled = clutter.filled[:, None] >> np.arange(64, dtype=np.uint64) & np.uint64(1)
    near = (abs(clutter.cells[..., :3] - middle) < within_m).all(axis=2)
    return sum(area_m2(clutter, slot, cell) for slot, cell in np.argwhere(near & (filled > 0)))


def seen_far(sight: FarSight, *point):
    with np.errstate(over="ignore"):  # the hash wraps
        return in_far_sight(sight, point)


def test_a_rod_counts_for_its_width_and_a_wire_for_much_less_than_its_cells():
    rod_m2, wire_m2 = (
        area_near(Site().watch(rod((5, -4, 3), (5, 4, 3), radius_m), 4), (5, 0, 3), (1, 2, 1))
        for radius_m in (0.1, 0.008)
    )
    assert rod_m2 == pytest.approx(4 * 0.2, rel=0.4)
    assert 4 * 0.016 <= wire_m2 < 4 * 0.06  # the beam has a width too


def test_clutter_and_sight_reach_as_far_as_the_camera():
    sign = box((0, 28, 6), (3, 0.1, 3))
    near, far = (site_for(range_m).watch(sign, 4, yaw=np.pi / 2) for range_m in (7.0, 30.0))
    assert area_near(near, (0, 28, 6), 3) == 0
    assert area_near(far, (0, 28, 6), 3) == pytest.approx(9, rel=0.35)
    assert seen_far(far.map.scenery.sight, -8, 26, 6) and not seen_far(
        near.map.scenery.sight, -8, 26, 6
    )
    assert not seen_far(far.map.scenery.sight, 14, 0, 3)  # behind the wall


def test_what_has_gone_fades():
    site = Site().watch(rod((5, 1, 0), (5, 1, 4), 0.2), 1)
    before_m2 = area_near(site, (5, 1, 2.5), 1)
    assert area_near(site.watch(NOTHING, 6), (5, 1, 2.5), 1) < 0.2 * before_m2 and before_m2 > 0.4


def surveyed(height_m):
    x, y = np.meshgrid(np.arange(-20, 20, 0.2), np.arange(-20, 20, 0.2))
    scenery = Scenery(7.0)
    scenery.add_survey(np.column_stack([x.ravel(), y.ravel(), height_m(x, y).ravel()]))
    return scenery.ground


@pytest.mark.parametrize(
    ("height_m", "there_m", "is_ground"),
    [
        (lambda x, y: 0.3 * x, 1.65, True),  # a slope of 17°
        (lambda x, y: 2.0 * (x > 0), 2.0, True),  # a terrace
        (lambda x, y: 2.5 * ((abs(x - 5) < 3) & (abs(y) < 2)), 2.5, False),  # a shed
        (lambda x, y: 8.0 * ((abs(x - 5) < 6) & (abs(y) < 8)), 8.0, False),  # a house
    ],
)
def test_slopes_and_terraces_are_ground_and_roofs_are_not(height_m, there_m, is_ground):
    ground = surveyed(height_m)
    assert (above_ground_m(ground, (5.5, 0.5, there_m)) < 0.35) == is_ground
    assert is_buried(ground, (5.5, 0.5, there_m - 1.0)) == is_ground
    assert not is_buried(ground, (5.5, 0.5, there_m + 0.1))


def test_a_ceiling_is_no_ground():
    site = Site().watch(box((0, 0, 3.5), (40, 40, 0.2)), 3, at=(0, 0, 1.6))
    ground = site.map.scenery.ground
    assert above_ground_m(ground, (5.5, 0.5, 0.0)) < 0.2
    assert all(
        above_ground_m(ground, (x, y, 2.0)) > 1.5 for x in range(-9, 8) for y in range(-9, 9)
    )
