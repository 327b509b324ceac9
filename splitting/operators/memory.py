"""The refusal of a size that is only a number so far, before anything of that size is allocated."""

import math
import os
import sys
from contextlib import suppress
from pathlib import Path

MAX_VECTOR_SIZE = 10**9  # entries, at 8 GB a vector
WORKING_VECTORS = 8  # no solve holds fewer vectors at once
ALWAYS_FITS = 10**6  # entries; so few are not worth asking the system about
CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def check_fits(size: int, what: str) -> None:
    """Refuse vectors of so many real numbers, if no solve could hold them. `what` is the cause."""
    if size > MAX_VECTOR_SIZE:
        raise ValueError(f"{what} {size} entries, and the limit is {MAX_VECTOR_SIZE}")
    needed = WORKING_VECTORS * 8 * size
    if size > ALWAYS_FITS and needed > (limit := memory_limit()):
        raise ValueError(
            f"{what} {size} entries, so a solve needs at least {needed / 1e9:.3g} GB of memory, "
            f"and the limit of this process is {limit / 1e9:.3g} GB"
        )


def check_shape_fits(shape: tuple[int, ...], name: str) -> None:
    """The same for the two sides of an operator."""
    shape = tuple(map(int, shape))
    check_fits(max(shape), f"{name}, of shape {shape}, has a side of")


def memory_limit() -> float:
    """In bytes, the least of the machine's memory, a container's limit and `ulimit`'s."""
    limits = [math.inf]
    if sys.platform != "win32":
        import resource

        limits.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
        limits += [resource.getrlimit(k)[0] for k in (resource.RLIMIT_AS, resource.RLIMIT_DATA)]
    for path in CONTAINER_LIMITS:
        with suppress(OSError, ValueError):  # it is missing, or says "max"
            limits.append(int(Path(path).read_text(encoding="ascii")))
    return min(limit for limit in limits if limit > 0)  # −1 stands for no limit
