import contextlib
import dataclasses
import re

import numpy as np
import pytest
from click.testing import CliRunner

from fcvd.cli.check import _write, command
from fcvd.daemon.host import Host
from fcvd.daemon.services import disk
from fcvd.odometry.deskew import mount_of
from fcvd.report import check as checking
from fcvd.sim.devices.camera.video_server import VideoServer
from tests.daemon.flights.field import StubLidar
from tests.daemon.services.bench import LiveField, free_port, guarded_broker, status


def run_check(field):
    rows, last = field.run(checking.check(field.settings, Host(field.network.process())))
    found = {}
    for part, result, text in rows:
        found.setdefault(part, []).append(f"{result} {text}")
    return {part: "\n".join(lines) for part, lines in found.items()}, last.verdict


def test_a_sound_vehicle_passes_and_the_pilot_gets_the_same_verdict(tmp_path, monkeypatch):
    with VideoServer(lambda: np.zeros((72, 128, 3), np.uint8), "h265") as video:
        field = LiveField("ardupilot", tmp_path, monkeypatch, photos={"url": video.url})
        with contextlib.closing(field):
            field.upload(GUID_TIMEOUT=3)
            rows, verdict = run_check(field)
    assert re.fullmatch(
        r"Ready, 4 waypoints. \d warnings. No target: avoiding collisions only", verdict
    )
    assert "fcvd: Ready, 4 waypoints" in str(field.autopilot.texts)
    assert not any("FAIL" in text for text in rows.values())
    assert rows["autopilot"] == "ok ArduPilot, system 1"
    assert rows["video"] == (
        "ok H.265, 128×72\nwarn photos will be small; set the camera to 1080p in SIYI's app"
    )
    assert (
        "warn GUID_TIMEOUT is 3: if fcvd dies the vehicle coasts 3.0 m; set" in rows["parameters"]
    )
    assert rows["model"].startswith("warn no target")
    assert not field.mode_requests()


def test_px4s_tuning_is_advice_for_the_check_and_no_warning_to_the_pilot(tmp_path, monkeypatch):
    field = LiveField("px4", tmp_path, monkeypatch, photos={"enabled": False})
    with contextlib.closing(field):
        field.upload(MPC_XY_VEL_P_ACC=4.0)
        rows, verdict = run_check(field)
    assert verdict.startswith("Ready") and "MPC_XY_P" not in str(field.autopilot.texts)
    assert "warn MPC_XY_P is 0.95: the vehicle strays" in rows["parameters"]
    assert "needs 0.05 for a clean scan" in rows["parameters"]
    assert "MPC_XY_VEL_P_ACC" not in rows["parameters"]


def test_each_parameter_that_feeding_needs_fails_and_goes_into_the_file(tmp_path, monkeypatch):
    monkeypatch.setattr(StubLidar, "mount", mount_of((0, 20, 0), (0, 0, 0.1), 0.35), raising=False)
    monkeypatch.setattr(checking, "_FED_PATIENCE_S", 6.0)
    tables = {"photos": {"enabled": False}, "odometry": {"mode": "feed"}}
    with contextlib.closing(LiveField("ardupilot", tmp_path, monkeypatch, **tables)) as field:
        field.upload(EK3_SRC1_POSZ=6)
        host = Host(field.network.process(), field.worker, wall_clock=False)
        rows, last = field.run(checking.check(field.settings, host))
    failed = [
        row.text.split()[0] for row in rows if (row.part, row.result) == ("parameters", "FAIL")
    ]
    assert failed == ["VISO_TYPE", *(f"EK3_SRC1_{n}" for n in ("POSXY", "VELXY", "VELZ", "YAW"))]
    _write(tmp_path / "fcvd.params", last.findings, 1)
    assert "\tEK3_SRC1_YAW\t6" in (tmp_path / "fcvd.params").read_text()


def test_each_failure_says_what_to_do(tmp_path, monkeypatch):
    tables = {
        "target": {"model": tmp_path / "absent.ply", "origin": (22.5, 113.9, 30.0)},
        "photos": {"url": f"rtsp://127.0.0.1:{free_port()}/main.264"},
        "mqtt": {"url": f"mqtt://127.0.0.1:{free_port()}"},
    }
    askew = dataclasses.replace(StubLidar().health, mount_error_deg=40, warnings=("dirty window",))
    monkeypatch.setattr(StubLidar, "health", askew)
    monkeypatch.setattr(disk, "free_bytes", lambda _: 30_000_000)
    with contextlib.closing(LiveField("px4", tmp_path, monkeypatch, **tables)) as field:
        field.gimbal.faults.silent = True
        rows, verdict = run_check(field)
    assert verdict.startswith("Not ready: ")
    for part, words in {
        "model": "absent.ply",
        "mission": "upload one",
        "mount": "correct the setting (40° off)",
        "gimbal": "check its power",
        "video": "connection refused; check the camera and photos.url",
        "disk": "only 30 MB of disk is free; move old flights",
    }.items():
        assert rows[part].startswith("FAIL") and words in rows[part]
    assert "warn dirty window" in rows["lidar"]
    assert rows["mqtt"].startswith("warn") and "check mqtt.url" in rows["mqtt"]


def test_with_nothing_connected_the_command_fails_and_skips_what_it_cannot_know(
    tmp_path, monkeypatch
):
    monkeypatch.setattr(checking, "_PATIENCE_S", 1.0)
    monkeypatch.setattr("structlog.configure", lambda **_: None)
    port = free_port() % 60000
    (tmp_path / "fcvd.toml").write_text(f"""
        autopilot.url = "serial://{tmp_path}/tty:921600"
        lidar = {{address = "127.0.0.2", host_address = "127.0.0.1", host_port = {max(port, 2000)}}}
        gimbal.address = "127.0.0.2"
        photos.enabled = false
        storage.folder = "flights"
    """)
    result = CliRunner().invoke(command, ["--config", f"{tmp_path}/fcvd.toml"])
    results = {words[1]: words[0] for line in result.output.splitlines() if (words := line.split())}
    assert result.exit_code == 1
    assert [results[part] for part in ("autopilot", "lidar", "gimbal")] == ["FAIL"] * 3
    assert [results[part] for part in ("parameters", "mission", "mount")] == ["-"] * 3
    assert "check autopilot.url" in result.output.splitlines()[-1]


@pytest.mark.parametrize("name", ["file", "file/below"])
def test_storage_that_is_no_folder_is_a_problem(tmp_path, name):
    (tmp_path / "file").touch()
    assert "storage.folder" in disk.disk_problem(tmp_path / name)


def test_a_hiccup_during_a_long_download_does_not_end_the_check():
    listener, reading = checking._Listener({}), {"mission": "reading the mission"}
    for time_s, problems in ((0, reading), (20, reading), (21, {"position": "late", **reading})):
        listener.on_status(status(time_s=time_s, ready=False, problems=problems))
    assert not listener.done.is_set()
    listener.on_status(status(time_s=29, ready=False, problems={"position": "late"}))
    assert listener.done.is_set()


def test_a_setting_that_the_daemon_refuses_is_never_called_ok(fcvd, tmp_path):
    file = tmp_path / "fcvd.toml"
    file.write_text(f'autopilot.url = "COM3"\nstorage.folder = "{tmp_path}"')
    refusals = [
        fcvd(*words, "--config", file) for words in (["check"], ["mission", "show", "a.plan"])
    ]
    assert refusals[0] == refusals[1] and refusals[0][:2] == (2, "")
    assert "autopilot.url is 'COM3': need serial://" in refusals[0][2]


@pytest.mark.parametrize(
    ("vehicle", "row"),
    [("one", "ok fcvd/one/# on 127.0.0.1"), ("ubuntu", "warn the broker drops what fcvd sends")],
)
def test_the_brokers_rights_are_in_the_check_and_the_ready_line(
    tmp_path, monkeypatch, vehicle, row
):
    monkeypatch.setattr(checking, "_SETTLE_S", 0.5)
    with contextlib.closing(guarded_broker(tmp_path, "fcvd/one/#")) as broker:
        tables = {"photos": {"enabled": False}, "mqtt": {"url": broker.url, "vehicle": vehicle}}
        with contextlib.closing(LiveField("px4", tmp_path, monkeypatch, **tables)) as field:
            field.upload()
            rows, verdict = run_check(field)
    assert rows["mqtt"].startswith(row) and verdict.startswith("Ready")
    assert ("fcvd: MQTT: the broker drops" in str(field.autopilot.texts)) == (vehicle == "ubuntu")
