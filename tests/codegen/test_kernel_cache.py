"""The disk cache of compiled kernels, tried with real processes."""

import os
import subprocess
import sys
import time

import pytest

pytest.importorskip("numba")

PROGRAM = """
from freesde.codegen.lanes import cache
source = "from numba import njit\\n@njit(cache=CACHE)\\ndef kernel(x):\\n    return x + 1\\n"
kernel = cache.load_kernel(source, (1,))
print(kernel(41), "hit" if kernel.stats.cache_hits else "miss")
"""


def start(**environment):
    inherited = {k: v for k, v in os.environ.items() if not k.endswith(("CACHE_DIR", "CACHE_HOME"))}
    settings = inherited | {name: str(value) for name, value in environment.items()}
    return subprocess.Popen([sys.executable, "-c", PROGRAM], env=settings, stdout=subprocess.PIPE)


def finish(process):
    return process.communicate(timeout=120)[0].decode().strip()


def test_it_survives_a_killed_build_two_processes_and_damage(tmp_path):
    killed = start(FREESDE_CACHE_DIR=tmp_path)
    while not any(tmp_path.glob("*/kernel.py")) and killed.poll() is None:
        time.sleep(0.005)
    killed.kill()
    finish(killed)

    rivals = [start(FREESDE_CACHE_DIR=tmp_path) for _ in range(2)]
    assert [finish(process).split()[0] for process in rivals] == ["42", "42"]
    assert finish(start(FREESDE_CACHE_DIR=tmp_path)) == "42 hit"

    for path in [*tmp_path.glob("*/*/*.nbc"), *tmp_path.glob("*/kernel.py")]:
        path.write_bytes(path.read_bytes()[:20])
    assert finish(start(FREESDE_CACHE_DIR=tmp_path)) == "42 miss"


def test_a_home_that_cannot_be_written_falls_back_to_a_private_folder(tmp_path):
    # A file in the place of the folder stops even the superuser.
    (tmp_path / "home").touch()
    environment = {"HOME": tmp_path / "home", "TMPDIR": tmp_path}
    assert finish(start(**environment)) == "42 miss"
    assert finish(start(**environment)) == "42 hit"

    (fallback,) = tmp_path.glob("freesde-*")
    fallback.chmod(0o777)
    assert finish(start(**environment)) == "42 miss"


def test_the_key_has_the_source_and_the_environment(monkeypatch):
    from freesde.codegen.lanes import cache

    keys = {cache._key("one"), cache._key("other")}
    monkeypatch.setattr(cache, "_environment", lambda: "another CPU")
    assert len(keys | {cache._key("one")}) == 3
