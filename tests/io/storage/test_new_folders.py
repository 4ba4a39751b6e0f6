"""An instance that distsolve writes is there whole or not at all, with its names as they were."""

import os

import numpy as np
import pytest
from helpers import generated, rows

import distsolve
from distsolve.io.drafts import Draft
from distsolve.io.storage.places import Place, shown


class Killed(BaseException):
    pass


@pytest.mark.parametrize("is_there", [False, True])
def test_a_stop_at_any_step_leaves_no_half_instance(is_there, tmp_path, monkeypatch):
    whole = distsolve.read(generated(tmp_path / "whole", "buses", 3)).trips
    for step in range(100):
        folder = tmp_path / str(step)
        if is_there:
            folder.mkdir()
        left = iter(range(step))

        def replace(*paths, left=left, real=os.replace):
            if next(left, None) is None:
                raise Killed
            real(*paths)

        with monkeypatch.context() as patch:
            patch.setattr(os, "replace", replace)
            try:
                generated(folder, "buses", 3)
                break
            except Killed:
                assert folder.exists() == is_there
        with pytest.raises(distsolve.InputError):
            distsolve.read(folder)
        assert distsolve.read(generated(folder, "buses", 3)).trips == whole
    assert 5 < step < 99


def test_a_name_that_looks_like_a_formula_stays_as_it_is(tmp_path):
    name = np.array(["+15 Plaza"])
    one = np.ones(1)
    tables = {
        "stations": {
            "station_id": name,
            "chargers": one,
            "power_kw": 22 * one,
            "price_per_kwh": one,
        },
        "vehicles": {"vehicle_id": np.array(["=V"]), "station_id": name, "energy_kwh": one},
    }
    settings = {"timezone": "UTC", "start": "2026-03-10 00:00", "end": "2026-03-10 01:00"}
    Draft(tables, settings).write(Place.of(tmp_path / "in"))
    assert rows(tmp_path / "in" / "stations.csv")[0]["station_id"] == "'+15 Plaza"
    (session,) = distsolve.solve(tmp_path / "in").schedule.to_pylist()
    assert (session["vehicle_id"], session["station_id"]) == ("=V", "+15 Plaza")


@pytest.mark.parametrize(
    ("given", "expected"),
    [
        ("plans/a@b?c", "plans/a@b?c"),
        ("s3://key:secret@bucket/day", "s3://bucket/day"),
        ("s3://key:se/cret@bucket/day", "s3://bucket/day"),
        ("s3://bucket/a@b?secret_key=x&region=r&sig=y", "s3://bucket/a@b?region=r"),
    ],
)
def test_a_location_is_shown_without_its_credentials(given, expected):
    assert shown(given) == expected
