"""Kernels survive a damaged or unwritable cache, and report Ctrl-C as what it is."""

import ctypes
import errno
import importlib.util
import signal
import sys

import numpy as np
import pytest
from numba.core import caching, config

from splitting import _compiled
from splitting._budget import OutOfTime, checkpoint, until
from splitting._compiled import kernel, loop_kernel

SOURCE = """
from splitting._compiled import kernel

@kernel
def plus(x):
    return x + {}
"""


@pytest.fixture
def load(tmp_path, monkeypatch):
    """A function that gives a kernel anew, as a fresh process would get it."""
    monkeypatch.setattr(config, "CACHE_DIR", "")
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    path = tmp_path / "cached.py"

    def load(constant=None):
        if constant is not None:
            path.write_text(SOURCE.format(constant))
        spec = importlib.util.spec_from_file_location("cached", path)
        spec.loader.exec_module(module := importlib.util.module_from_spec(spec))
        monkeypatch.setitem(sys.modules, "cached", module)
        return module.plus

    return load


def full_disk(*_):
    raise OSError(errno.ENOSPC, "No space left on device")


@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
@pytest.mark.parametrize(
    "damage",
    [lambda _: b"", lambda data: data[: len(data) // 2], lambda data: bytes(len(data))],
    ids=["empty", "truncated", "zeros"],
)
def test_a_damaged_cache_is_compiled_and_written_again(load, tmp_path, suffix, damage):
    assert load(1)(1) == 2
    (file,) = tmp_path.rglob(f"*.{suffix}")
    file.write_bytes(damage(file.read_bytes()))
    compiled, cached = load(), load()
    assert compiled(1) == 2 and not compiled.stats.cache_hits
    assert cached(1) == 2 and cached.stats.cache_hits


@pytest.mark.parametrize("write", ["_save_index", "_save_data"])
def test_a_full_disk_leaves_no_older_code_in_use(load, monkeypatch, write):
    assert load(1)(1) == 2
    monkeypatch.setattr(caching.IndexDataCacheFile, write, full_disk)
    assert load(100)(1) == 101
    assert load()(1) == 101


def test_a_damaged_cache_that_cannot_be_removed(load, tmp_path, monkeypatch):
    assert load(1)(1) == 2
    next(tmp_path.rglob("*.nbi")).write_bytes(b"")
    monkeypatch.setattr(_compiled.os, "remove", full_disk)
    assert load()(1) == 2


def test_no_folder_is_writable(load, monkeypatch):
    monkeypatch.setattr(caching._CacheLocator, "ensure_cache_path", full_disk)
    assert load(1)(1) == 2


def test_ctrl_c_in_a_kernel_that_gives_arrays():
    send, number = ctypes.CDLL(None)["raise"], int(signal.SIGINT)
    send.argtypes = [ctypes.c_int]

    @kernel
    def interrupted(send) -> tuple[np.ndarray, np.ndarray]:
        send(number)
        return np.zeros(1), np.zeros(1)

    previous = signal.signal(number, signal.default_int_handler)
    try:
        for _ in ("the first call", "a later one"):
            with pytest.raises(KeyboardInterrupt):
                interrupted(send)
    finally:
        signal.signal(number, previous)


def test_only_a_loop_over_a_large_array_heeds_the_deadline():
    @loop_kernel
    def fill(v):
        for i in range(3):
            checkpoint()
            v[i] = 1.0

    small, large = np.zeros(3), np.zeros(_compiled.MAX_COMPILED_LOOP_ENTRIES + 1)
    with until(0.0):
        fill(small)
        with pytest.raises(OutOfTime):
            fill(large)
    assert small.sum() == 3 and not large.any()
