"""The cache of compiled kernels."""

import os
import shutil

import numba
import pytest
from helpers import ROOT, python

from distsolve import jit

NAME = """if True:
    from distsolve import jit_cache
    from distsolve.methods.priced.kernels.sweep import sweep
    print(jit_cache.name_of(sweep.interpreted, (None,)))"""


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
    helper = package / "methods" / "priced" / "kernels" / "lagrangian.py"
    helper.write_text(
        helper.read_text(encoding="utf-8").replace("LIGHTEST = 0.25", "LIGHTEST = 0.5"),
        encoding="utf-8",
    )
    assert name() != first


def test_kernels_are_taken_from_a_cache_that_is_not_the_one_written_to(tmp_path):
    script = """if True:
        from distsolve.methods import compiling
        compiling.compile_step("check", "plain")
        (loaded,) = compiling.cheapest._loaded.values()
        print(len(loaded.signatures), sum(loaded.stats.cache_misses.values()))"""
    assert python(script, env=os.environ | {"DISTSOLVE_CACHE": str(tmp_path)}) == "1 0\n"


@pytest.mark.parametrize("is_tested", [True, False])
def test_saved_kernels_load_without_the_compiler_on_a_tested_numba(is_tested):
    if is_tested and numba.version_info.short not in jit.TESTED_NUMBAS:
        pytest.skip("this numba is not among those tested")
    script = f"""if True:
        import sys
        from distsolve import jit
        from distsolve.methods import compiling
        if not {is_tested}:
            jit.TESTED_NUMBAS.clear()
        for step in compiling.STEPS:
            compiling.compile_step(step, "shaped")
        print("numba.np.linalg" in sys.modules)"""
    assert python(script) == f"{not is_tested}\n"
