"""What this machine has to offer."""

import os
from contextlib import suppress
from pathlib import Path


def machine_memory() -> int:
    """Return the bytes of memory that this process may use, heeding a container's limit."""
    limits = [_installed_memory()]
    for file in ("memory.max", "memory/memory.limit_in_bytes"):
        with suppress(ValueError, OSError):
            limits.append(int(Path("/sys/fs/cgroup", file).read_text()))
    return min(limits)


def _installed_memory() -> int:
    with suppress(AttributeError, ValueError, OSError):
        return os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    import psutil  # Windows has no sysconf, and only there is this a dependency.

    return int(psutil.virtual_memory().total)
