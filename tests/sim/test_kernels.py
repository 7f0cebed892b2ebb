"""The simulator's fast paths against plain ones, and where its compiled code is kept."""

import os
import shutil
import subprocess
import sys
from functools import reduce
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import expm

import labrb_sim.compiled
from labrb.overlap import find_contexts
from labrb_sim.physics import propagator_cache
from labrb_sim.physics.kernels import level_transfer, level_transfer_with_phases
from labrb_sim.physics.transmon import PER_DETUNING, Transmon

SIMULATOR = Path(labrb_sim.compiled.__file__).resolve().parent
seeds = st.integers(0, 2**32)


def in_time_order(matrices):
    return reduce(lambda total, matrix: matrix @ total, matrices, np.eye(9))


@given(seeds, st.integers(0, 20))
def test_transfers_are_matrix_products(seed, count):
    rng = np.random.default_rng(seed)
    series, phases = rng.normal(0, 0.3, (4, 3, 9, 9)), rng.normal(0, 0.5, count)
    steps = rng.integers(4, size=count)
    plain = in_time_order(series[steps, 0])
    assert level_transfer(series[:, 0].copy(), steps) == pytest.approx(plain[:3, :3])

    def turned(step, phase):
        half = expm(phase / 2 * PER_DETUNING / (2 * np.pi))
        return half @ np.tensordot(phase ** np.arange(3), series[step], 1) @ half

    plain = in_time_order(map(turned, steps, phases))
    assert level_transfer_with_phases(series, steps, phases) == pytest.approx(plain[:3, :3])


def test_a_cache_that_overflows_still_gives_each_field_its_own_propagator(monkeypatch):
    monkeypatch.setattr(propagator_cache, "MAX_CACHED", 7)
    monkeypatch.setattr(propagator_cache, "AT_ONCE", 4)
    rng = np.random.default_rng(0)
    transmon = Transmon(frequency=5e9, anharmonicity=-3e8, t1=1e-6, t2=1e-6)
    distinct = [rng.normal(0, 3e8, (size, 2)) @ [1, 1j] for size in (0, 1, 1, 5, 5, 9)]
    cache = propagator_cache.PropagatorCache(transmon)
    for frame in [(1e9, 5.1e9), (2e9, 5.1e9), (2e9, 4.9e9)] * 2:
        fields = [distinct[k] for k in rng.integers(6, size=14)]
        plain = np.array([transmon.propagator(field, *frame) for field in fields])
        assert cache.of(fields, *frame) == pytest.approx(plain, abs=1e-13)


@given(seeds, st.integers(0, 12))
def test_a_context_is_all_that_played_within_the_memory(seed, memory):
    rng = np.random.default_rng(seed)
    symbols, lengths, offsets = rng.integers(4, size=30), rng.integers(6, size=4), [0, 1, 12, 30]
    ids, contexts = find_contexts(symbols, np.array(offsets), lengths, memory)
    for step, own in enumerate(ids):
        start = step
        while start not in offsets and lengths[symbols[start:step]].sum() < memory:
            start -= 1
        assert contexts[own].tolist() == symbols[start : step + 1].tolist()
    assert len({tuple(context) for context in contexts}) == len(contexts)


def in_a_copy(folder, code, **variables):
    """Runs with the simulator that is in `folder`."""
    environment = {k: v for k, v in os.environ.items() if k != "NUMBA_CACHE_DIR"} | variables
    command = [sys.executable, "-W", "error", "-c", code]
    return subprocess.run(
        command, cwd=folder, env=environment, capture_output=True, text=True, check=False
    )


@pytest.fixture
def read_only(tmp_path):
    """A copy with a file wherever a cache's folder would go, which stops even root."""
    copy = tmp_path / "install" / "labrb_sim"
    shutil.copytree(SIMULATOR, copy, ignore=shutil.ignore_patterns("__pycache__"))
    for folder in {path.parent for path in copy.rglob("*.py")}:
        (folder / "__pycache__").touch()
    return copy


KERNEL = """
import os
from labrb_sim.physics import kernels
assert os.path.samefile(kernels.__file__, "labrb_sim/physics/kernels.py")
print(kernels._identity(9).trace(), sum(kernels._identity.stats.cache_hits.values()))
"""
LINUX = pytest.mark.skipif(sys.platform != "linux", reason="moves the user's cache as on Linux")


@LINUX
def test_a_read_only_install_keeps_its_kernels_in_the_users_cache(read_only, tmp_path):
    runs = [in_a_copy(read_only.parent, KERNEL, XDG_CACHE_HOME=str(tmp_path)) for _ in range(2)]
    assert [run.stdout for run in runs] == ["9.0 0\n", "9.0 1\n"], runs[-1].stderr


@LINUX
def test_every_kernel_loads_with_no_folder_to_cache_it_in(read_only):
    modules = [
        ".".join(path.relative_to(read_only.parent).with_suffix("").parts)
        for path in read_only.rglob("*.py")
        if any(word in path.read_text(encoding="utf-8") for word in ("numba", "@compiled"))
    ]
    code = f"import {', '.join(modules)}{KERNEL}"
    # Shows that Numba by itself does fail here.
    code += "import numba; numba.njit(cache=True)(kernels._identity.py_func)"
    run = in_a_copy(read_only.parent, code, XDG_CACHE_HOME=str(read_only / "__pycache__"))
    assert run.stdout == "9.0 0\n", run.stderr
    assert "no locator available" in run.stderr
