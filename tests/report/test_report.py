import itertools
import math
from types import SimpleNamespace

import numpy as np
import pytest
from PIL import Image
from playwright.sync_api import expect, sync_playwright

from fcvd.cli._subject import read_subject
from fcvd.config.planning import Camera
from fcvd.config.settings import Settings
from fcvd.config.target import TargetSettings
from fcvd.coverage.gaps import Coverage, Gap
from fcvd.daemon.services.recording import topics
from fcvd.daemon.services.recording.file import RecordingWriter
from fcvd.flight.messages import Event, Inputs, Motion, Outputs, Phase, Severity
from fcvd.geometry.geodesy import SiteFrame
from fcvd.mission.files import load_mission
from fcvd.mission.path import NominalPath
from fcvd.mission.route import build_route
from fcvd.navigation.messages import Leg, Plan
from fcvd.report.build import write_report
from fcvd.target.surface import Surface
from tests.daemon.services.bench import tool
from tests.scanplan.boxes import SHED

ORIGIN = (-33.9, 18.4, 10.0)
MARKUP = "</script><img src=x onerror=\"document.title='run'\"> & {{ 7 * 7 }}"
TOWER_M, ORBIT_M = 3.0, 7.0
COVERED, MISSED, OBSTACLES = (0x4A, 0x90, 0xD9), (0xF2, 0x6A, 0x1B), (0x85, 0x75, 0x63)


def ring(angles, radius_m, z):
    return np.column_stack([radius_m * np.cos(angles), radius_m * np.sin(angles), z + 0 * angles])


def record(folder, gap_angles=(0.8, 4.2), firmware="px4", target=True, shift_m=(0, 0, 0)):
    """An orbit of a round tower, with a gap 3 m up at each of these angles."""
    angles = np.linspace(0, math.tau, 25)
    poses = np.column_stack([ring(angles, ORBIT_M, 3), 0 * angles, angles + math.pi])
    grid = np.meshgrid(np.linspace(0, math.tau, 150), np.linspace(0, 6, 50))
    points = ring(grid[0].ravel(), TOWER_M, grid[1].ravel())
    centres = ring(np.array(gap_angles), TOWER_M, 3)
    covered = (np.linalg.norm(points[:, None] - centres, axis=2) > 0.7).all(axis=1)
    gaps = tuple(Gap(centre, centre * (1, 1, 0) / TOWER_M, 1.5) for centre in centres)
    scan = SimpleNamespace(
        firmware=firmware,
        origin=ORIGIN,
        home_enu_m=(9, 0, 0),
        path=NominalPath(poses - (*shift_m, 0, 0)),
        target=Surface(points, points) if target else None,
        resumed_at=None,
    )
    folder.mkdir(exist_ok=True)
    writer = RecordingWriter(folder / "recording.mcap", Settings())

    def add(time_s, messages):
        for topic, message in messages:
            writer.add(topic, time_s * 10**9, message)

    add(0, topics.scan(scan))
    for n, pose in enumerate(poses):
        motion = Motion(tuple(pose[:3] * 0.95), (0, 0, 0), 0, pose[4], 0)
        inputs = Inputs(2.0 * n, armed=True, airborne=n < 24, motion=motion)
        add(2 * n, topics.step(inputs, Outputs(Phase.FLYING, leg=Leg.SCAN)))
        plan = Plan(None, poses, Leg.SCAN, n, n / 30 if target else None, n in (3, 4, 9))
        add(2 * n, topics.plan(plan))
        if n == 12:
            add(2 * n, topics.event(Event(0, "<b>code</b>", MARKUP, Severity.ERROR)))
    if target:
        add(48, topics.scan(scan, (NominalPath(poses), Surface(points, points, shift_m=shift_m))))
    pole = np.array([(1, -5, z) for z in np.arange(0, 7, 0.1)])
    add(48, topics.result(Coverage(points, covered, 0.972, gaps) if target else None, pole))
    writer.close()
    return folder


@pytest.fixture(scope="module")
def browser():
    quiet = ["--disable-background-networking", "--disable-component-update", "--disable-quic"]
    chromium = tool("chromium", "chromium-browser", "google-chrome")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=chromium, args=quiet)


@pytest.fixture
def show(browser):
    """Opens a report offline. It must load nothing else and raise no error."""
    context, complaints, requests = browser.new_context(offline=True), [], []

    def open_page(file):
        page = context.new_page()
        page.on("pageerror", lambda error: complaints.append(error))
        page.on("console", lambda message: complaints.append(message.text))
        page.on("request", lambda request: requests.append(request.url))
        page.goto(file.as_uri())
        return page

    yield open_page
    context.close()
    assert not complaints
    assert all(url.endswith("/report.html") for url in requests)


def pixels(page, colour):
    """How many pixels of the 3D view have this colour, and their mean column from 0 to 1."""
    return page.evaluate(
        """async ([r, g, b]) => {
            await new Promise(done => requestAnimationFrame(() => requestAnimationFrame(done)));
            const view = document.getElementById("view");
            const copy = new OffscreenCanvas(view.width, view.height).getContext("2d");
            copy.drawImage(view, 0, 0);
            const { data } = copy.getImageData(0, 0, view.width, view.height);
            let count = 0, sum = 0;
            for (let i = 0; i < data.length; i += 4)
                if (data[i] == r && data[i + 1] == g && data[i + 2] == b)
                    count++, sum += (i / 4) % view.width;
            return [count, sum / count / view.width];
        }""",
        list(colour),
    )


def test_the_page_shows_the_flight_and_answers_to_the_user(tmp_path, show):
    page = show(write_report(record(tmp_path / "0042")))
    expect(page.locator("h1")).to_have_text("Flight 0042")
    expect(page.locator("#figures dd")).to_have_text(["97.2%", "2", "0:48", "3", "1", "0"])
    expect(page.locator(".notice")).to_have_count(0)
    expect(page.locator("#repairs i")).to_have_count(3)
    assert page.locator("#faults i").get_attribute("style") == "left: 50.00%"
    lat, lon, _ = SiteFrame(ORIGIN).to_geodetic(ring(np.array([4.2]), TOWER_M, 3)[0])
    expect(page.locator("#gaps tbody tr").last.locator("td")).to_have_text(
        ["Show 2", "1.50", "south-west", f"{lat:.7f}, {lon:.7f}", "3.0", "-1.5, -2.6, 3.0"]
    )

    assert pixels(page, COVERED)[0] > 5000
    for gap in ("Show 1", "Show 2"):
        page.get_by_text(gap).click()
        count, column = pixels(page, MISSED)
        assert count > 3000 and column == pytest.approx(0.5, abs=0.02)
    assert pixels(page, OBSTACLES)[1] > 0.6  # seen from the south-west, the pole is to the right
    page.locator("#view").hover()
    page.mouse.down()
    page.mouse.move(740, page.locator("#view").bounding_box()["y"] + 250)
    page.mouse.up()
    assert 0 < pixels(page, MISSED)[0] < count
    page.get_by_label("Covered", exact=True).uncheck()
    assert pixels(page, COVERED)[0] == 0
    page.locator("#events button").click()
    expect(page.locator("#clock")).to_have_text("0:24")


def test_a_plans_page_shows_the_path_and_what_it_leaves_out(tmp_path, fcvd, show):
    assert (
        fcvd("plan", SHED.write(tmp_path / "shed.ply"), "--out=report.csv", "--ceiling=5")[0] == 0
    )
    page, fenced, path = show(tmp_path / "report.html"), (0xC4, 0x21, 0x21), (0x14, 0x18, 0x1F)
    assert pixels(page, COVERED)[0] > 5000 and pixels(page, path)[0] > 200
    assert pixels(page, fenced)[0] > 2000  # the roof
    page.get_by_label("Seen only from beyond the fence").uncheck()
    assert pixels(page, fenced)[0] == 0


def test_names_and_messages_stay_text(tmp_path, show):
    name = "<img src=x onerror=alert(1)>\"' #1"
    flight = record(tmp_path / name)
    for folder in ("photos", "occluded"):
        (flight / folder).mkdir()
        Image.new("RGB", (640, 480), "teal").save(flight / folder / f"{name}.jpg")
    (flight / "photos/cut.jpg").write_bytes(b"\xff\xd8\xff")
    page = show(write_report(flight, tmp_path / "elsewhere"))
    assert page.title() == f"Flight {name} – fcvd"
    expect(page.locator("#events td")).to_have_text(["0:24", "error", MARKUP, "<b>code</b>"])
    expect(page.locator(".album a")).to_have_text(
        [f"{name}.jpg", "Unreadable: cut.jpg", f"{name}.jpg"]
    )
    assert page.evaluate("[...document.images].map(image => image.naturalWidth)") == [200, 200]
    link = page.locator("#occluded a").evaluate("a => decodeURIComponent(a.pathname)")
    assert link == str(flight / "occluded" / f"{name}.jpg")


def test_with_no_target_it_says_so_and_writes_no_mission(tmp_path, show):
    page = show(write_report(record(tmp_path, target=False)))
    expect(page.locator(".notice")).to_contain_text("avoided collisions only")
    expect(page.locator("#figures dd").first).to_have_text("–")
    assert not (tmp_path / "gaps.plan").exists()


@pytest.mark.parametrize(("firmware", "shift_m"), [("px4", (0, 0, 0)), ("ardupilot", (1, -1, 0))])
def test_the_gap_mission_faces_each_gap_and_keeps_clear_of_the_target(tmp_path, firmware, shift_m):
    write_report(record(tmp_path, firmware=firmware, shift_m=shift_m))
    mission = load_mission(tmp_path / "gaps.plan")
    poses = build_route(mission, SiteFrame(ORIGIN), Camera()).path.poses + np.append(
        shift_m, (0, 0)
    )
    assert np.hypot(poses[:, 0], poses[:, 1]) == pytest.approx(ORBIT_M, abs=0.1)
    assert mission.firmware == firmware and mission.landing
    for centre in ring(np.array([0.8, 4.2]), TOWER_M, 3):
        sights = centre - poses[:, :3]
        bearings = np.arctan2(sights[:, 1], sights[:, 0])
        facing = (np.cos(bearings - poses[:, 4]) > math.cos(math.radians(40))) & (
            sights[:, :2] @ centre[:2] < 0
        )
        assert np.ptp(np.unwrap(bearings[facing])) > math.radians(10)
    way = np.concatenate([np.linspace(a, b, 50) for a, b in itertools.pairwise(poses)])
    assert np.hypot(way[:, 0], way[:, 1]).min() > TOWER_M + 1
    assert np.linalg.norm(np.diff(poses[:, :3], axis=0), axis=1).sum() < 0.7 * math.tau * ORBIT_M


def test_a_scan_with_no_gaps_gets_no_mission(tmp_path):
    assert "The scan has no gaps" in write_report(record(tmp_path, ())).read_text()
    assert not (tmp_path / "gaps.plan").exists()


def test_a_scan_is_planned_on_a_flights_map_as_it_stood_before_registration(tmp_path):
    flight = record(tmp_path, shift_m=(1, -1, 0.5)) / "recording.mcap"
    subject = read_subject(flight, TargetSettings(), None, None, None)
    assert subject.model.bounds().mean(axis=0) == pytest.approx((-1, 1, 2.5), abs=0.01)
