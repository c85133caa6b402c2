import csv
import os
import shutil
import signal
import time

import numpy as np
import pytest
from PIL import Image

from fcvd.errors import InputError
from fcvd.sim.batch import bench, campaign, pool
from fcvd.sim.generate.layouts import write_mesh
from fcvd.sim.world import scene
from fcvd.sim.world.shapes import rod


@pytest.fixture
def folder(short_scene, tmp_path):
    return shutil.copytree(short_scene.parent, tmp_path / "short")


def cut_off(file):
    file.write_bytes(file.read_bytes()[:-60])


def cut_off_model(folder):
    cut_off(shutil.copy(folder / "surface.ply", folder / "model.ply"))


@pytest.mark.parametrize(
    ("spoil", "words", "named"),
    [
        (lambda f: (f / "scene.toml").unlink(), [], "scene.toml"),
        (lambda f: (f / "mission.plan").unlink(), [], "mission.plan"),
        (lambda f: (f / "mission.plan").write_text(""), [], "mission.plan"),
        (
            lambda f: (f / "mission.waypoints").write_text("QGC WPL 110\n"),
            ["--firmware", "ardupilot"],
            "mission.waypoints",
        ),
        (lambda f: cut_off(f / "surface.ply"), [], "surface.ply"),
        (lambda f: cut_off(f / "obstacles/01.ply"), [], "01.ply"),
        (cut_off_model, ["--set", "target.model=model.ply"], "model.ply"),
        (lambda f: (f.parent / "out").touch(), [], "out: cannot write"),
        (None, ["--set", "target.model=gone.ply"], "gone.ply"),
        (None, ["--obstacles", "gone.ply"], "gone.ply"),
        (None, ["--set", "vehicle.radius_m=-1"], "vehicle.radius_m"),
        (None, ["--set", "world.trakcing=loose"], "world.tracking"),
        (None, ["--set", "world.faults=[{at_s=1, kind='fire'}]"], "world.faults.kind"),
        (None, ["--set", "world.movers=[{kind='dog'}]"], "world.movers"),
        (None, ["--set", "world.parameters.NO_SUCH=1"], "NO_SUCH"),
        (None, ["--set", "world.lidar_covered=true"], "Not ready: the lidar sees nothing; uncover"),
        (None, ["--autopilot", "serial:///dev/null"], "need tcp://"),
    ],
)
def test_bad_input_gives_status_2_and_one_line_that_names_it(spoil, words, named, fcvd, folder):
    if spoil:
        spoil(folder)
    status, _, errors = fcvd("sim", folder / "scene.toml", "--out", "out", *words)
    assert status == 2
    assert errors.count("\n") == 1
    assert named in errors


def test_a_scene_reads_the_same_however_it_was_saved(folder, resaved):
    file = folder / "scene.toml"
    clean = scene.load_scene(file)
    file.write_bytes(resaved(file.read_text()))
    assert scene.load_scene(file) == clean


def test_the_bundled_scene_is_whole():
    demo = scene.load_scene(scene.DEMO_SCENE)
    assert len(demo.build_world().obstacles.triangles)
    assert demo.path("px4").poses == pytest.approx(demo.path("ardupilot").poses, abs=0.01)


def test_the_demo_scores_both_flights_and_draws_them(fcvd, folder, monkeypatch, tmp_path):
    write_mesh(folder / "obstacles/01.ply", rod((0.5, -2.5, 0), (0.5, -2.5, 2.5), 0.2))
    monkeypatch.setattr(scene, "DEMO_SCENE", folder)
    status, output, _ = fcvd("demo")
    lines = output.splitlines()
    occluded = {line.split()[0]: float(line.split()[2]) for line in lines[1:3]}
    assert status == 0
    assert occluded["fc-vision"] < occluded["collision-only"]
    with Image.open(tmp_path / "fcvd-demo/demo.png") as picture:
        assert np.asarray(picture).std() > 20
    assert (tmp_path / lines[-1].removeprefix("Report: ")).is_file()


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_bench_keeps_its_results_until_something_changes(fcvd, folder, monkeypatch, tmp_path):
    words = ("bench", folder, "--planner", "collision-only", "--layouts", "1")
    status, table, _ = fcvd(*words)
    with (tmp_path / "fcvd-bench/table.csv").open() as stream:
        (row,) = csv.DictReader(stream)
    assert (status, row["scene"], row["success"]) == (0, "short", "1")
    assert f"{float(row['CR']):.2f}" in table
    assert (tmp_path / "fcvd-bench/plot.png").stat().st_size
    assert (tmp_path / "fcvd-bench/short/01/collision-only/track.csv").is_file()
    monkeypatch.setattr(bench, "fly_and_score", lambda flight: 1 / 0)
    assert fcvd(*words)[1] == table
    assert "ZeroDivisionError" in fcvd(*words, "--set", "camera.range_m=8")[1]
    assert fcvd(*words[:-1], "7")[0] == 2


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_an_ablation_gives_what_each_stage_adds(fcvd, folder, monkeypatch, tmp_path):
    def scored(flight):
        flight.out.mkdir(parents=True)
        lost = 7.0 * (flight.scene.settings.planner.without == ("repair",))
        return {"CR": 99 - lost, "OR": lost, "FT_ratio": 1.0, "success": True, "completed": True}

    monkeypatch.setattr(bench, "fly_and_score", scored)
    assert fcvd("bench", folder, "--ablation", "--layouts", "1")[0] == 0
    with (tmp_path / "fcvd-bench/ablation.csv").open() as stream:
        gains = {row["stage"]: (row["CR"], row["OR"]) for row in csv.DictReader(stream)}
    assert gains.pop("repair") == ("7.0", "-7.0")
    assert len(gains) == 4 and set(gains.values()) == {("0.0", "0.0")}
    assert fcvd("bench", folder, "--ablation", "--planner", "fc-vision")[0] == 2


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_the_campaign_prints_each_failing_seed(fcvd, monkeypatch):
    outcomes = {5: "", 6: "collision"}
    monkeypatch.setattr(campaign, "fly_trial", lambda trial: {"failure": outcomes[trial.seed]})
    assert fcvd("campaign", "--flights", 1, "--seed", 5)[0] == 0
    status, output, _ = fcvd("campaign", "--flights", 3, "--seed", 5)
    assert status == 1
    assert "seed 6: collision\n" in output
    assert "seed 7: crashed: KeyError(7)\n" in output
    assert output.endswith("Failing seeds: 6 7\n")


def refuse():
    raise InputError("bad file")


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_the_pool_outlives_jobs_that_die_or_hang():
    jobs = {
        "fine": lambda: 7,
        "dies": lambda: os.kill(os.getpid(), signal.SIGKILL),
        "refuses": refuse,
    }
    assert dict(pool.run_all(lambda name: jobs[name](), list(jobs), 2, 600)) == {
        "fine": 7,
        "dies": pool.Failure("crashed with status -9"),
        "refuses": pool.Failure("bad file", bad_input=True),
    }
    assert list(pool.run_all(time.sleep, [600], 1, 0)) == [(600, pool.Failure("hung for 0 s"))]
