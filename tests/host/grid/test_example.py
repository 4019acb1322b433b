import json

import numpy as np
import pytest

from pvheadroom_host.grid.cigre import JUELICH
from pvheadroom_host.grid.clouds import cloud_pattern, weather


def noon_sky(cover):
    generator = np.random.default_rng(1)
    seconds = np.datetime64("2024-05-13T11:00", "s").astype(float) + 30 * np.arange(2)
    return weather(cloud_pattern(generator), JUELICH, seconds, [cover], generator)


def test_shadows_cover_their_share_and_move_with_the_wind():
    sky, points = noon_sky(0.4), np.random.default_rng(2).uniform(0, 60_000, (4000, 2))
    sunlit = sky.light(points).dni / sky.clear[["dni"]].to_numpy()
    assert np.mean(sunlit[0] < 0.5) == pytest.approx(sky.cover[0], abs=0.03)
    downwind = sky.light(points + sky.drift_m[1] - sky.drift_m[0]).dni[1] / sky.clear["dni"].iloc[1]
    assert np.abs(downwind - sunlit[0]).mean() < 0.1 * np.abs(sunlit[1] - sunlit[0]).mean()


def test_the_example_leaves_a_folder_in_use_alone(cli, tmp_path):
    (tmp_path / "study.toml").write_text("mine")
    status, _, err = cli("grid", "example", "-o", tmp_path)
    assert (status, "is in use" in err, (tmp_path / "study.toml").read_text()) == (2, True, "mine")


@pytest.mark.slow
def test_the_example_compares_three_views_and_can_be_run_again(cli, tmp_path):
    files, page = tmp_path / "files", tmp_path / "page.html"
    result = json.loads(cli("grid", "example", "--days", 2, "-o", files, "--report", page, "--json").out)
    study, hosting = result["study"], result["hosting"]["sources"]
    overall = {name: each["overall"] for name, each in study["comparisons"].items()}
    factors = {name: each["variability"]["p_net"]["factor"] for name, each in overall.items()}
    missed = {name: each["over_current"]["false_negatives"]["share"] for name, each in overall.items()}
    assert factors["satellite"] > 2
    assert [factors["pyranometers"], factors["plants"]] == pytest.approx([1, 1], abs=0.25)
    assert missed["satellite"] > max(missed["pyranometers"], missed["plants"])
    assert hosting["satellite"]["scale"] > hosting["truth"]["scale"]
    assert list(study["sources"]["pyranometers"]["excluded"]) == ["s1"]  # the dirty dome
    assert "Nothing here was measured" in page.read_text()
    assert json.loads(cli("grid", "study", files / "study.toml", "--json").out) == study
