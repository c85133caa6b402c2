import numpy as np
import pytest
from pyproj import Transformer

from fcvd.geometry.geodesy import LocalFrame, SiteFrame

ORIGINS = [(47.4, 8.5, 488.0), (-35.4, 149.2, 580.0), (0.0, 179.9999, 0.0), (78.2, -15.6, 10.0)]


@pytest.mark.parametrize("origin", ORIGINS)
def test_the_site_frame_agrees_with_a_tangent_plane(origin):
    tangent = Transformer.from_pipeline(
        "+proj=pipeline +step +proj=cart +ellps=WGS84 "
        f"+step +proj=topocentric +ellps=WGS84 +lat_0={origin[0]} +lon_0={origin[1]}"
    )
    site, enu = SiteFrame(origin), np.random.default_rng(0).uniform(-1000, 1000, (50, 3))
    lat, lon, _ = site.to_geodetic(enu).T
    assert np.transpose(tangent.transform(lon, lat, 0 * lat)[:2]) == pytest.approx(
        enu[:, :2], abs=1e-3
    )
    assert site.to_enu(site.to_geodetic(enu)) == pytest.approx(enu, abs=1e-6)


@pytest.mark.parametrize(
    ("firmware", "lat", "error_m"),
    [
        ("px4", 0, (0.56, -0.11)),
        ("px4", 60, (-0.20, -0.36)),
        ("ardupilot", 0, (0.67, 0)),
        ("ardupilot", 47.4, (0.13, -0.18)),
    ],
)
def test_each_firmware_has_its_known_error_in_100_m(firmware, lat, error_m):
    origin = (lat, 179.9999, 50.0)
    local, point = LocalFrame(firmware, origin), SiteFrame(origin).to_geodetic((100, 100, 7))
    assert local.to_ned(point) - (100, 100, -7) == pytest.approx((*error_m, 0), abs=0.01)
    assert local.to_geodetic(local.to_ned(point)) == pytest.approx(point, abs=1e-10)
