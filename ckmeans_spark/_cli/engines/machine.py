"""What this machine has to offer."""

import os
from contextlib import suppress
from pathlib import Path


def machine_memory() -> int:
    """Return the bytes of memory that this process may use, heeding a container's limit."""
    limits = []
    with suppress(AttributeError, ValueError, OSError):
        limits.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    for file in ("memory.max", "memory/memory.limit_in_bytes"):
        with suppress(ValueError, OSError):
            limits.append(int(Path("/sys/fs/cgroup", file).read_text()))
    return min(limits, default=4 << 30)
