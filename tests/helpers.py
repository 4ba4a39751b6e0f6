import csv
import json
import os
import shutil
import subprocess
import sys
import time
from dataclasses import replace
from importlib.metadata import version
from pathlib import Path

import psutil
import pytest

import distsolve
from distsolve.generate.families import generate
from distsolve.sessions import choice
from distsolve.sessions.priced import method as priced

ROOT = Path(__file__).parent.parent
INSTANCES = ROOT / "instances"
COMMAND = [sys.executable, "-m", "distsolve"]


def cli(*words, **how):
    return subprocess.run(
        [*COMMAND, *map(str, words)], capture_output=True, text=True, timeout=300, **how
    )


def python(script, *words, **how):
    done = subprocess.run(
        [sys.executable, "-c", script, *map(str, words)],
        capture_output=True,
        text=True,
        timeout=300,
        **how,
    )
    assert done.returncode == 0, done.stderr
    return done.stdout


def write(folder, **files):
    """Tables as text, in which ` / ` ends a line; `toml` is instance.toml."""
    folder.mkdir(parents=True, exist_ok=True)
    for name, text in files.items():
        file = folder / ("instance.toml" if name == "toml" else f"{name}.csv")
        file.write_text(text.replace(" / ", "\n") + "\n", encoding="utf-8")
    return folder


def clock(folder, start="2026-03-10 00:00", end="2026-03-10 04:00", more="", **files):
    """One 22 kW charger, one vehicle and a flat tariff, unless told otherwise."""
    usual = {
        "toml": f'timezone = "Europe/Berlin" / start = "{start}" / end = "{end}" / {more}',
        "stations": "station_id,chargers,power_kw / A,1,22",
        "vehicles": "vehicle_id,station_id,energy_kwh / V,A,11",
        "prices": "time,price_per_kwh / 00:00,0.25",
    }
    return write(folder, **(usual | files))


def generated(folder, family, vehicles, stations=None, seed=0):
    generate(str(folder), family, vehicles, stations, seed)
    return folder


def edit(file, old, new):
    text = file.read_text(encoding="utf-8")
    assert old in text
    file.write_text(text.replace(old, new, 1), encoding="utf-8")


def rows(file):
    with file.open(newline="", encoding="utf-8") as stream:
        return list(csv.DictReader(stream))


def summary(folder):
    return json.loads((folder / "summary.json").read_text())


def as_of_the_first_release(folder):
    """Its plans do not say what their bound rests on."""
    said = {key: value for key, value in summary(folder).items() if key != "bound_kind"}
    (folder / "summary.json").write_text(json.dumps(said))


def contents(folder):
    return {file.name: file.read_bytes() for file in folder.iterdir() if file.is_file()}


def faults(folder):
    with pytest.raises(distsolve.InputError) as caught:
        distsolve.read(folder)
    return "\n".join(caught.value.faults)


def prices(folder):
    return distsolve.read(folder)._tables.prices.tolist()


def essence(instance):
    """All that a plan depends on, in a form that compares with ==."""
    tables = instance._tables
    return repr(
        (tables.settings, {name: table.to_pydict() for name, table in tables.by_name.items()})
    )


def wait_until(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.05)
    return result


def is_running(process):
    try:
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


def need(present, what):
    if not present:
        (pytest.fail if os.environ.get("DISTSOLVE_TEST_ALL") else pytest.skip)(f"needs {what}")


RAY = tuple(map(int, version("ray").split(".")[:2]))
with_tokens = pytest.mark.skipif(RAY < (2, 61), reason="this Ray may ask for no token by default")


def need_namespaces(*programs):
    for program in ("unshare", "ip", *programs):
        need(shutil.which(program, path=f"{os.environ['PATH']}:/usr/sbin:/sbin"), program)
    allowed = subprocess.run(in_namespace("true"), capture_output=True).returncode == 0
    need(allowed, "root, to make a private network and process namespace")


def in_namespace(script):
    """A shell script with loopback as its only network. All that it starts ends with it."""
    private = ["--net", "--pid", "--mount", "--fork", "--mount-proc", "--kill-child"]
    return ["unshare", *private, "bash", "-ec", f"ip link set lo up\n{script}\nexit $?"]


def build_wheel(folder):
    build = [
        sys.executable,
        "-m",
        "pip",
        "wheel",
        "--no-deps",
        "--no-build-isolation",
        "--no-index",
    ]
    subprocess.run([*build, "-q", "-w", folder, ROOT], check=True)
    return next(folder.glob("*.whl"))


def notes(folder):
    return "\n".join(distsolve.read(folder).notes)


def warnings(folder):
    return "\n".join(note for note in distsolve.read(folder).notes if note.startswith("warning"))


def column(folder, table, name):
    return distsolve.read(folder)._tables.by_name[table][name].to_pylist()


def with_settings(instance, **changes):
    tables = instance._tables
    return replace(instance, _tables=replace(tables, settings=replace(tables.settings, **changes)))


def changed(parameters, changes):
    """`changes` maps a field to its value, or to the changes of its own fields."""
    nested = {
        k: changed(getattr(parameters, k), v) for k, v in changes.items() if isinstance(v, dict)
    }
    return replace(parameters, **changes | nested)


def steer(patch, of_priced, **changes):
    patch.setattr(choice, "STRATEGY", changed(choice.STRATEGY, changes))
    patch.setattr(priced, "PARAMETERS", changed(priced.PARAMETERS, of_priced))
