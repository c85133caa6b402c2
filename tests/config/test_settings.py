import re
from pathlib import Path

import pytest
import tomli

from fcvd.config.load import load_settings
from fcvd.config.settings import Settings
from fcvd.errors import InputError

EXAMPLE = Path(__file__).parents[2] / "config/fcvd.toml"
TEXT = '[target]\nmodel = "site/a.ply"\norigin = [47.5, 8.25, 400.0]\n[vehicle]\nradius_m = 0.5\n'


@pytest.fixture
def load(tmp_path):
    def load_text(content, *overrides):
        file = tmp_path / "fcvd.toml"
        file.write_bytes(content if isinstance(content, bytes) else content.encode())
        return load_settings(file, overrides)

    return load_text


def test_the_example_names_every_setting_at_its_default():
    assert load_settings(EXAMPLE) == Settings()
    text = re.sub(r"^#(?=\w)", "", EXAMPLE.read_text(), flags=re.MULTILINE)
    unset = re.sub(r"= .*# example", '= "unset"', text)
    defaults = Settings().model_dump(mode="json")
    for table in filter(lambda value: isinstance(value, dict), defaults.values()):
        table.update({key: "unset" for key, value in table.items() if value is None})
    assert tomli.loads(unset) == defaults
    assert tomli.loads(text).keys() == defaults.keys()


def test_paths_start_at_the_files_folder_and_overrides_win(load, tmp_path):
    settings = load(
        TEXT, "vehicle.radius_m=0.25", "mqtt.url=mqtt://broker", "camera.fov_deg=[70, 50]"
    )
    assert settings.target.model == tmp_path / "site/a.ply"
    assert (settings.vehicle.radius_m, settings.camera.fov_deg) == (0.25, (70, 50))
    assert settings.mqtt.url == "mqtt://broker"
    assert load(TEXT, "target.model=none", "target.stand_off_m=4").target.model is None


def test_settings_read_the_same_however_they_are_saved(load, resaved):
    assert load(resaved(TEXT)) == load(TEXT)


def test_settings_read_the_same_however_they_are_typed(load):
    typed = "[Target]\nMODEL = “site/a.ply”\norigin = [47,5; 8,25; 400]\nalign = True\n"
    assert load(typed + "; the big frame\n[VEHICLE]\nradius_m\xa0= 0,5  # measured\n") == load(TEXT)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (
            "[vehicle]\nradius = 1",
            r"unknown setting vehicle.radius \(did you mean vehicle.radius_m",
        ),
        (
            "[camera]\nradius_m = 1",
            r"unknown setting camera.radius_m \(did you mean vehicle.radius_m",
        ),
        ("[vehicel]\nradius_m = 1", "unknown setting vehicel"),
        ("[vehicle]\nradius_m = -1", "vehicle.radius_m is -1: need greater than 0"),
        ("[vehicle]\nradius_m = nan", "vehicle.radius_m is nan"),
        ("[vehicle]\nradius_m = true", "vehicle.radius_m is True: need a number"),
        ('[vehicle]\nradius_m = "wide"', "vehicle.radius_m is 'wide'"),
        ("[vehicle]\nradius_m = 1 m", "radius_m: .*line 2"),
        ("[vehicle]\nradius_m = 1\nRadius_M = 2", "radius_m is given twice"),
        ("vehicle = 3", "vehicle must be a table"),
        ("vehicle.radius_m 3", "line 1"),
        ("[camera]\nfov_deg = [80]", "camera.fov_deg has too few values"),
        ("[camera]\nfov_deg = [80,5, 65,5]", "camera.fov_deg .*decimals with a point"),
        ("[target]\norigin = [147.5, 8, 400]", "target.origin is 147.5"),
        ("[target]\norigin = [47.5, 8", "origin|end of document"),
        ('[target]\nmodel = "a.ply"\nstand_off_m = 4', "model and stand_off_m are both set"),
        ("[target]\nregion_m = [[0, 0], [1, 0], [0, 1]]", "region_heights_m"),
        ("[target]\nregion_m = [[0, 0], [1, 1], [2, 2]]", "target.region_m .*enclose an area"),
        ("version = 2", "version is 2"),
        ("a = " + "[" * 5000, "nested|Recursion|recursion"),
        ("just some words", "holds no settings"),
    ],
    ids=lambda value: value[:30],
)
def test_a_bad_setting_is_refused_by_name(load, text, cause):
    with pytest.raises(InputError, match=f"fcvd.toml: .*({cause})") as refusal:
        load(text)
    assert "\n" not in str(refusal.value)


@pytest.mark.parametrize(
    "override", ["radius_m", "=1", "vehicle.radius_m.x=1", "camera.fov_deg=[1,"]
)
def test_a_bad_override_is_refused(load, override):
    with pytest.raises(InputError, match="--set"):
        load(TEXT, override)
