import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
from towns import ORIGIN, START, along, degrees, metres, track

import roadpriv as rp

COMMUTE = along((1150, 500), (2300, 500), (2300, 2100), spacing=150)  # from just beyond the block's margin


def days(home, first, number):
    """Commute daily from a home in the block (0, 0)–(1000, 1000), with GPS jitter, and by a way that depends on it."""
    frames, rng = [], np.random.default_rng(abs(hash(home)))
    for day in range(first, first + number):
        inside = np.vstack([home + rng.normal(0, 15, (12, 2)), np.linspace(home, (990, 500), 5)])
        for hour, xy in ((0, np.vstack([inside, COMMUTE])), (9, np.vstack([inside, COMMUTE])[::-1])):
            frames.append(track(xy, every=20, start=START + pd.Timedelta(days=day, hours=hour), user="a"))
    return pd.concat(frames)


def public_files(city, home, folder, **options):
    release = rp.protect(days(home, 4, 2), city, history=days(home, 0, 4), seed=7, **options)
    return {path.name: path.read_bytes() for path in (release.save(folder) / "public").iterdir()}


@pytest.mark.parametrize("name", ["ptppm", "elastic", "ptppm-paper", "pive", "pim", "ctdp", "laplace"])
def test_moving_a_home_within_its_block_leaves_the_public_files_unchanged(city, tmp_path, name):
    homes = [(300, 300), (985, 500), (20, 975)]
    files = [
        public_files(city, home, tmp_path / str(k), mechanism=name, fences=[degrees(home)], remap=name == "elastic")
        for k, home in enumerate(homes)
    ]
    assert len(files[0]) == 5
    assert files[0] == files[1] == files[2]


def test_automatic_fences_do_the_same_and_no_fence_does_not(city, tmp_path):
    homes = [(300, 300), (900, 700)]
    fenced = [
        public_files(city, home, tmp_path / f"auto{k}", mechanism="elastic", fences="auto")
        for k, home in enumerate(homes)
    ]
    bare = [public_files(city, home, tmp_path / f"bare{k}", mechanism="elastic") for k, home in enumerate(homes)]
    assert fenced[0] == fenced[1]
    assert bare[0]["points.geojson"] != bare[1]["points.geojson"]
    blocks = gpd.read_file(tmp_path / "auto0/private/fences.geojson").to_crs(city.crs)
    assert blocks["user_id"].tolist() == ["a", "a"]
    assert blocks.bounds.to_numpy() - np.tile(ORIGIN, 2) == pytest.approx(
        np.array([[0, 0, 1000, 1000], [2000, 2000, 3000, 3000]]), abs=0.05
    )


def test_a_block_is_one_location_also_in_a_stream(city):
    streams = [rp.Stream(city, fences=[degrees((300, 300))], seed=1) for _ in range(2)]
    inside = (metres(streams[0].locations) < 1000).all(axis=1)
    assert metres(streams[0].locations)[inside] == pytest.approx(np.array([[500, 500]]), abs=0.01)
    assert len(streams[0].plan(0).prior) == 169 - 24
    for step in range(8):
        assert streams[0].release(*degrees((100, 100)), 60 * step) == streams[1].release(
            *degrees((1060, 900)), 60 * step
        )


def test_blocks_that_touch_become_one(city):
    stream = rp.Stream(city, fences=degrees([(990, 500), (1010, 500)]))
    assert len(stream.locations) == 169 - 49


def test_a_much_revisited_place_with_no_fence_is_reported(city):
    def noted(tracks, **options):
        return "has no fence" in str(rp.protect(tracks, city, **options).report)

    assert noted(days((300, 300), 0, 4))
    assert noted(days((300, 300), 0, 4).drop(columns="user"))
    assert not noted(days((300, 300), 0, 1))
    assert not noted(days((300, 300), 0, 4), fences=degrees([(300, 300), (2300, 2100)]))


def test_fences_that_could_not_work_are_refused(city, profile):
    tracks = days((300, 300), 0, 1)
    for options, message in [
        ({"fences": "auto"}, "found in a history"),
        ({"fences": [degrees((300, 300))], "profile": profile}, "before anything is learned"),
        ({"fences": [degrees((300, 300))[::-1]]}, "longitude first"),
        ({"fences": [degrees((300, 300))], "fence_size": 10_000}, "whole map"),
    ]:
        with pytest.raises(rp.ParameterError, match=message):
            rp.protect(tracks, city, **options)
