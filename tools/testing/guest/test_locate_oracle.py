# SPDX-License-Identifier: GPL-2.0
"""nvme-errlog locate against an oracle.

Each test builds stacks of layers at random, and fills files with blocks that are all different.
The backing stores then show which block is where, whatever anyone believes about the layouts.
"""

import os
import random
import re
from collections import Counter
from dataclasses import dataclass, field

from harness import marks, storage
from harness.check import equal
from harness.cleanup import scope
from harness.locate import Found, expect, locate, settle
from harness.storage import MIB, Namespace, md_file, mounted
from harness.system import read, run, write

BLOCKS = 1152
MARK = re.compile(rb"@oracle[0-9a-f]{25}")
VERSIONS = "0.90", "1.0", "1.1", "1.2"

# The path and the offset of each mark.
Places = dict[bytes, tuple[str, int]]


@dataclass
class Stack:
    """The devices at its top, and what is known of all its blocks."""

    devices: list[str]
    copies: int = 1
    has_parity: bool = False
    is_redundant: bool = False
    arrays: list[str] = field(default_factory=list)
    story: list[str] = field(default_factory=list)


def join(stack: Stack, kind: str, dice: random.Random, version: str = "") -> None:
    """Makes one device of all."""
    members, chunk = stack.devices, dice.choice((4, 16, 64))
    version = version or dice.choice(VERSIONS)
    stack.story.append(f"{kind} of {len(members)}, version {version}, chunks of {chunk} KiB")
    if kind == "stripes":
        each = (min(map(storage.sectors, members)) - 2048) // 128 * 128
        places = " ".join(f"{member} {dice.randrange(256) * 8}" for member in members)
        table = f"0 {each * len(members)} striped {len(members)} {chunk * 2} {places}"
        stack.devices = [storage.mapped("stripes", table)]
    elif kind == "lvm":
        stack.devices = [storage.striped_volume(members, 16 * len(members))]
    elif kind == "raid1+0":
        pairs = [storage.array(pair, 1, f"--metadata={version}", "--bitmap=none")
                 for pair in (members[:2], members[2:])]
        stack.devices, stack.arrays = [storage.array(pairs, 0, f"--chunk={chunk}")], pairs
        stack.copies, stack.is_redundant = 2, True
    else:
        name, _, layout = kind.partition("-")
        level = int(name.removeprefix("raid"))
        options = [f"--metadata={version}"] + [f"--chunk={chunk}"] * (level != 1)
        options += ["--bitmap=none"] * (level != 0) + [f"--layout={layout}"] * bool(layout)
        stack.devices = stack.arrays = [storage.array(members, level, *options)]
        stack.copies = {1: len(members), 10: 2}.get(level, 1)
        stack.has_parity, stack.is_redundant = level in (5, 6), level != 0


def cover(stack: Stack, dice: random.Random) -> None:
    """Puts some more layers on the one device."""
    for kind in dice.sample(("partition", "pieces", "crypt"), dice.randrange(3)):
        (device,) = stack.devices
        size = (storage.sectors(device) - 4096) // 16 * 16
        if kind == "pieces":
            cut = dice.randrange(1, size // 8) * 8
            table = (f"0 {cut} linear {device} {size - cut + 8}\n"
                     f"{cut} {size - cut} linear {device} 0")
            stack.devices = [storage.mapped("pieces", table)]
        elif kind == "crypt":
            table = f"0 {size} crypt cipher_null-ecb - 0 {device} {dice.randrange(256) * 8}"
            stack.devices = [storage.mapped("crypt", table)]
        elif device.startswith("/dev/md"):
            stack.devices = storage.partition(device, f"{size // 2}KiB")
        else:
            continue
        stack.story.append(kind)


def fill(point: str, block_size: int, dice: random.Random) -> Places:
    """Writes files in pieces and out of order."""
    os.makedirs(f"{point}/a/b")
    paths = [f"{point}/{name}" for name in ("one", "a/two", "a/b/three")]
    pieces = [(path, number * 2**19) for path in paths for number in range(4)]
    dice.shuffle(pieces)
    places = {}
    for path, start in pieces:
        offsets = range(start, start + BLOCKS // len(pieces) * block_size, block_size)
        written = [b"@oracle%025x" % dice.getrandbits(100) for _ in offsets]
        places.update({mark: (path, offset) for mark, offset in zip(written, offsets)})
        with open(os.open(path, os.O_WRONLY | os.O_CREAT), "wb", 0) as file:
            os.pwrite(file.fileno(), b"".join(m.ljust(block_size, b".") for m in written), start)
            os.fsync(file.fileno())
    settle(point)
    return places


def compare(stack: Stack, disks: dict[str, Namespace], places: Places) -> None:
    copies: Counter[bytes] = Counter()
    last: tuple[Namespace, Found] | None = None
    for disk, namespace in disks.items():
        at = {(start + match.start()) // namespace.block_size: match[0]
              for start, data in namespace.written() for match in MARK.finditer(data)}
        for (lba, mark), found in zip(at.items(), locate(disk, *at) if at else [], strict=True):
            what = f"{stack.story}: {found}"
            equal((found["lba"], found.get("redundant")), (lba, stack.is_redundant), what)
            assert found.get("raid", "") in (stack.arrays or [""]), what
            # Parity looks like a mark, or is one if the rest of its stripe is blank.
            if found.get("content") != "parity" or not stack.has_parity:
                equal((found.get("path"), found.get("offset")), places.get(mark), what)
                assert "not confirmed" not in found.get("note", ""), what
                copies[mark] += 1
                last = namespace, found
    equal(Counter(copies[mark] for mark in places), {stack.copies: len(places)}, f"{stack.story}")
    if last and stack.is_redundant and stack.arrays:
        check_that_the_repair_reaches_the_block(*last)


def check_that_the_repair_reaches_the_block(namespace: Namespace, found: Found) -> None:
    if os.path.exists(cache := md_file(found["raid"], "stripe_cache_size")):
        # md would check the stripe that it has just written in its cache, and not on the members.
        with open(f"{found['mountpoint']}/other", "wb", 0) as file:
            file.write(bytes(2 * MIB))
            os.fsync(file.fileno())
        write(cache, 17)
    namespace.spoil(found["lba"])
    run("sh", "-c", found["repair"])
    state = {name: read(md_file(found["raid"], name))
             for name in ("sync_action", "sync_min", "sync_max", "mismatch_cnt")}
    assert state.pop("mismatch_cnt") != "0", f"the check has missed {found}"
    expect(state, sync_action="idle", sync_min="0", sync_max="max")


def try_stack(kind: str, count: int, filesystem: str, block_size: int, version: str = "") -> None:
    """With `filesystem` "btrfs" and a profile for `kind`, btrfs itself joins the devices."""
    dice = random.Random(f"{kind} {count} {filesystem} {version} {os.environ.get('TEST_SEED')}")
    with scope():
        disks = storage.namespaces(count, block_size, 256 if filesystem == "btrfs" else 48)
        stack = Stack(list(disks), story=[filesystem, f"{block_size} bytes"])
        if kind.startswith("raid0-"):
            # Members of different sizes make zones, which the two layouts fill differently.
            stack.devices = [storage.partition(disk, f"{mib}MiB")[0]
                             for disk, mib in zip(disks, (3, 44, 5, 44))]
        if profile := kind.partition("btrfs-")[2]:
            storage.make_btrfs(stack.devices, "--data", profile)
            stack.copies = {"dup": 2, "raid1": 2, "raid10": 2, "raid1c3": 3}.get(profile, 1)
            stack.is_redundant = stack.copies > 1 and profile != "dup"
            stack.story.append(kind)
        else:
            join(stack, kind, dice, version)
            cover(stack, dice)
            if filesystem == "btrfs":
                storage.make_btrfs(stack.devices)
            elif filesystem == "xfs":
                storage.make_xfs(stack.devices[0], reverse_map=dice.random() < 0.5)
            else:
                storage.make_ext4(stack.devices[0])
        with mounted(stack.devices[0]) as point:
            compare(stack, disks, fill(point, block_size, dice))


@marks.stock_kernel
def test_raid5_and_btrfs() -> None:
    try_stack("raid5", 3, "ext4", 512)
    try_stack("btrfs-raid1", 2, "btrfs", 4096)


@marks.slow_on_stock_kernel
def test_raid1_with_each_version_of_metadata() -> None:
    filesystems = "ext4", "xfs", "btrfs", "ext4"
    for version, filesystem, size in zip(VERSIONS, filesystems, (512, 4096) * 2):
        try_stack("raid1", 3 if version == "1.2" else 2, filesystem, size, version)


@marks.slow_on_stock_kernel
def test_stripes() -> None:
    try_stack("raid0", 2, "xfs", 512)
    try_stack("raid0-original", 4, "ext4", 4096, "1.2")
    try_stack("raid0-alternate", 4, "ext4", 4096, "1.1")
    try_stack("stripes", 3, "ext4", 4096)
    try_stack("lvm", 3, "xfs", 512)


@marks.slow_on_stock_kernel
def test_striped_mirrors() -> None:
    try_stack("raid10", 4, "xfs", 512)
    try_stack("raid10", 3, "ext4", 4096)
    try_stack("raid1+0", 4, "ext4", 512)


@marks.slow_on_stock_kernel
def test_parity() -> None:
    try_stack("raid5", 4, "xfs", 4096)
    try_stack("raid6", 4, "ext4", 4096)
    try_stack("raid6", 5, "xfs", 512)


@marks.slow_on_stock_kernel
def test_the_profiles_of_btrfs() -> None:
    for profile, count, size in (("single", 2, 512), ("dup", 1, 4096), ("raid0", 3, 512),
                                 ("raid1c3", 3, 512), ("raid10", 4, 4096)):
        try_stack(f"btrfs-{profile}", count, "btrfs", size)
