# SPDX-License-Identifier: GPL-2.0
"""How much memory the kernel holds for itself."""

import glob
import mmap
import re
import time

from .system import read, write

# What is free or belongs to processes. Slabs are counted by object, not by page.
_NOT_COUNTED = ("MemFree", "Active", "Inactive", "Unevictable", "PageTables", "KernelStack", "Slab")
_RCU_BATCH_SECONDS = 1
_MAPPING_RECORD_SIZE = "/sys/kernel/slab/vmap_area/slab_size"


def kernel_memory() -> dict[str, int]:
    """The bytes in use in each slab cache, and under "pages" those in no cache."""
    write("/proc/sys/vm/drop_caches", 2)
    # Objects that RCU frees are batched, and nothing tells when a batch has gone.
    time.sleep(_RCU_BATCH_SECONDS)
    for shrink in glob.glob("/sys/kernel/slab/*/shrink"):
        write(shrink, 1)
    # It empties the per-CPU page batches as a side effect.
    write("/proc/sys/vm/compact_memory", 1)
    write("/proc/sys/vm/stat_refresh", 1)
    meminfo, zones, slabs, areas = (read(f"/proc/{name}info")
                                    for name in ("mem", "zone", "slab", "vmalloc"))

    kib = {name: int(value) for name, value in re.findall(r"^(\S+): +(\d+)", meminfo, re.M)}
    cached_pages = sum(map(int, re.findall(r"count: +(\d+)", zones)))
    used = {"pages": 1024 * (kib["MemTotal"] - sum(kib[name] for name in _NOT_COUNTED))
            - cached_pages * mmap.PAGESIZE}
    for name, active, _, size, *_ in map(str.split, slabs.splitlines()[2:]):
        used[name] = int(active) * int(size)
    # The kernel keeps the records of freed mappings until thousands have gathered.
    used["freed mappings"] = -areas.count("unpurged") * int(read(_MAPPING_RECORD_SIZE))
    return used
