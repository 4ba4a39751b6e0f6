"""The cache of compiled kernels."""

import os
import resource
import shutil
import signal

import numba
import pytest
from helpers import INSTANCES, ROOT, python

import distsolve
from distsolve.jit import cache, kernel
from distsolve.jit.background import compile_all
from distsolve.sessions import compiling

NAME = """if True:
    from distsolve.jit import cache
    from distsolve.sessions.priced.kernels.sweep import sweep
    print(cache.name_of(sweep.interpreted, (None,)))"""
LOAD_ONE = """if True:
    from distsolve.sessions import compiling
    compiling.compile_step("check", "plain")
    (loaded,) = compiling.cheapest._loaded.values()
    print(len(loaded.signatures), sum(loaded.stats.cache_misses.values()))"""


def test_the_key_follows_content_and_processor_and_not_file_times(tmp_path):
    package = shutil.copytree(
        ROOT / "distsolve", tmp_path / "distsolve", ignore=shutil.ignore_patterns("__pycache__")
    )

    def name(**variables):
        return python(
            NAME, cwd=tmp_path, env=os.environ | {"PYTHONDONTWRITEBYTECODE": "1"} | variables
        )

    first = name()
    for file in package.rglob("*.py"):
        os.utime(file, (0, 0))
    assert name() == first != name(NUMBA_CPU_NAME="generic")
    helper = package / "sessions" / "priced" / "kernels" / "lagrangian.py"
    helper.write_text(
        helper.read_text(encoding="utf-8").replace("LIGHTEST = 0.25", "LIGHTEST = 0.5"),
        encoding="utf-8",
    )
    assert name() != first


def test_kernels_are_taken_from_a_cache_that_is_not_the_one_written_to(tmp_path):
    assert python(LOAD_ONE, env=os.environ | {"DISTSOLVE_CACHE": str(tmp_path)}) == "1 0\n"


@pytest.mark.parametrize("is_tested", [True, False])
def test_saved_kernels_load_without_the_compiler_on_a_tested_numba(is_tested):
    if is_tested and numba.version_info.short not in kernel.TESTED_NUMBAS:
        pytest.skip("this numba is not among those tested")
    script = f"""if True:
        import sys
        from distsolve.jit import kernel
        from distsolve.sessions import compiling
        if not {is_tested}:
            kernel.TESTED_NUMBAS.clear()
        for step in compiling.STEPS:
            compiling.compile_step(step, "shaped")
        print("numba.np.linalg" in sys.modules)"""
    assert python(script) == f"{not is_tested}\n"


SMALL_KERNEL = """if True:
    import numpy as np
    from distsolve.jit.kernel import Kernel
    @Kernel
    def total(values):
        return values[0] + values[1]
    assert total(np.array([2.0, 3.0])) == 5
    (loaded,) = total._loaded.values()
    print("compiled" if loaded.stats.cache_misses else "loaded", total.is_on_disk(None))"""


def run_small_kernel(folder, **how):
    return python(SMALL_KERNEL, env=os.environ | {"DISTSOLVE_CACHE": str(folder)}, **how).strip()


def no_room():
    signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
    resource.setrlimit(resource.RLIMIT_FSIZE, (100, 100))


@pytest.mark.parametrize(
    "damage",
    [lambda data: data[: len(data) // 2], lambda data: b"", lambda data: data[:-9] + b"x" * 9],
    ids=["truncated", "empty", "overwritten"],
)
def test_a_damaged_kernel_is_compiled_again(damage, tmp_path):
    assert run_small_kernel(tmp_path) == "compiled True"
    (file,) = (tmp_path / "kernels").iterdir()
    file.write_bytes(damage(file.read_bytes()))
    assert [run_small_kernel(tmp_path) for _ in range(2)] == ["compiled True", "loaded True"]


def test_a_kernel_that_cannot_be_saved_still_runs(tmp_path):
    assert run_small_kernel(tmp_path, preexec_fn=no_room) == "compiled False"
    assert not list((tmp_path / "kernels").iterdir())


def test_compile_does_not_say_ready_when_nothing_was_saved(monkeypatch):
    monkeypatch.setattr(cache, "load", lambda name: None)
    monkeypatch.setattr(compiling, "compile_step", lambda *job: None)
    with pytest.raises(distsolve.SolveError, match="cannot be saved"):
        compile_all(compiling.ALL, cores=0)


def test_kernels_load_in_a_copy_of_the_package_with_other_file_times(tmp_path):
    package = shutil.copytree(
        ROOT / "distsolve", tmp_path / "distsolve", ignore=shutil.ignore_patterns("__pycache__")
    )
    for file in package.rglob("*.py"):
        os.utime(file, (0, 0))
    variables = os.environ | {"DISTSOLVE_CACHE": str(cache.cache_root())}
    assert python(LOAD_ONE, cwd=tmp_path, env=variables) == "1 0\n"


@pytest.mark.parametrize("example", sorted(INSTANCES.iterdir()), ids=lambda folder: folder.name)
def test_the_examples_need_no_kernel(example):
    script = "import sys, distsolve; distsolve.solve(sys.argv[1]); print('numba' in sys.modules)"
    assert python(script, example) == "False\n"
