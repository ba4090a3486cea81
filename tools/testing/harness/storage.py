# SPDX-License-Identifier: GPL-2.0
"""Namespaces whose backing store a test can read, and what is built on them."""

import errno
import itertools
import os
import re
import shutil
import subprocess
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from . import module
from .check import PATIENCE, equal, wait_for
from .cleanup import defer
from .controller import Controller
from .nvmet import Target
from .programs import scratch_folder
from .system import read, read_bytes, run, write

MIB = 1 << 20

# The guest runs no udev, and has each namespace once more as the loop device behind it.
_LVM = ("--config", "activation{udev_sync=0 udev_rules=0 monitoring=0} backup{backup=0 archive=0} "
        'devices{obtain_device_list_from_udev=0 use_devicesfile=0 global_filter=["r|/loop|"]}')


def feed(text: str, *command: str) -> None:
    done = subprocess.run(command, input=text, capture_output=True, text=True, timeout=PATIENCE,
                          env={**os.environ, "DM_DISABLE_UDEV": "1", "MDADM_NO_UDEV": "1"})
    assert done.returncode == 0, f"{command}:\n{done.stdout}{done.stderr}"


class Namespace:
    """One more namespace of `target`, which is not connected yet, on a file."""

    def __init__(self, target: Target, nsid: int, block_size: int, mib: int = 48) -> None:
        # Only udev would make the nodes by which these load themselves.
        module.require("loop")
        module.require("dm_mod")
        self.nsid = nsid
        self.block_size = block_size
        self.backing = f"{scratch_folder()}/disk"
        with open(self.backing, "wb") as file:
            file.truncate(mib * MIB)
        loop = run("losetup", "--find", "--show", f"--sector-size={block_size}",
                   self.backing).strip()
        defer(lambda: run("losetup", "--detach", loop))
        folder = f"/sys/kernel/config/nvmet/subsystems/{target.nqn}/namespaces/{nsid}"
        os.mkdir(folder)
        defer(lambda: os.rmdir(folder))
        write(f"{folder}/device_path", loop)
        write(f"{folder}/enable", 1)

    def device(self, ctrl: Controller) -> str:
        def find() -> str | None:
            for name in os.listdir(ctrl.path):
                subsystem, _, instance = name.removeprefix("nvme").partition("n")
                numbers = f"{subsystem.split('c')[0]}n{instance}"
                # The character device comes last.
                if (os.path.exists(f"/dev/ng{numbers}")
                        and read(f"{ctrl.path}/{name}/nsid") == str(self.nsid)):
                    return f"/dev/nvme{numbers}"
            return None

        return wait_for(find, f"namespace {self.nsid} of {ctrl}")

    def content(self) -> bytes:
        return read_bytes(self.backing, 64 * MIB)

    def written(self) -> Iterator[tuple[int, bytes]]:
        """The parts of the backing store that are not holes, each with its position."""
        with open(self.backing, "rb", 0) as file:
            end = 0
            while True:
                try:
                    start = file.seek(end, os.SEEK_DATA)
                except OSError as error:
                    equal(error.errno, errno.ENXIO)
                    return
                end = file.seek(start, os.SEEK_HOLE)
                yield start, os.pread(file.fileno(), end - start, start)

    def blocks_with(self, mark: bytes) -> list[int]:
        found = (start + match.start() for start, data in self.written()
                 for match in re.finditer(re.escape(mark), data))
        return [position // self.block_size for position in found]

    def spoil(self, lba: int) -> None:
        """Changes a block behind the back of all that is built on it."""
        with open(self.backing, "r+b", 0) as file:
            os.pwrite(file.fileno(), b"spoilt", lba * self.block_size)


def namespaces(count: int, block_size: int, mib: int = 48) -> dict[str, Namespace]:
    """So many blank namespaces of one controller, by their devices."""
    target = Target()
    made = [Namespace(target, 2 + number, block_size, mib) for number in range(count)]
    ctrl = target.connect()
    return {namespace.device(ctrl): namespace for namespace in made}


def block_with(mark: bytes, content: bytes, block_size: int) -> int:
    """The one block that begins with `mark`."""
    position = content.index(mark)
    equal((position % block_size, content.rindex(mark)), (0, position), f"the places of {mark!r}")
    return position // block_size


def partition(disk: str, *sizes: str) -> list[str]:
    feed("label: gpt\n" + "".join(f"size={size}\n" for size in sizes), "sfdisk", "--quiet", disk)
    paths = [f"{disk}p{number}" for number in range(1, len(sizes) + 1)]
    wait_for(lambda: all(map(os.path.exists, paths)), f"the partitions of {disk}")
    return paths


def mapped(name: str, table: str) -> str:
    feed(table, "dmsetup", "create", name)
    defer(lambda: feed("", "dmsetup", "remove", "--retry", name))
    return f"/dev/mapper/{name}"


def array(members: Sequence[str], level: int, *options: str) -> str:
    """An array of md over blank devices, which need no resync."""
    module.require("md_mod")
    name = next(f"md{n}" for n in itertools.count(7) if not os.path.exists(f"/sys/block/md{n}"))
    feed("", "mdadm", "--create", f"/dev/{name}", "--run", "--assume-clean", f"--level={level}",
         f"--raid-devices={len(members)}", *options, *members)
    defer(lambda: feed("", "mdadm", "--stop", f"/dev/{name}"))
    return f"/dev/{name}"


def md_file(device: str, name: str, member: str = "") -> str:
    """A file in sysfs of an array, or of one of its members."""
    folder = f"dev-{os.path.basename(member)}/" if member else ""
    return f"/sys/block/{os.path.basename(device)}/md/{folder}{name}"


def sectors(device: str) -> int:
    with open(device, "rb", 0) as file:
        return file.seek(0, os.SEEK_END) // 512


def _volume() -> str:
    """The volume that lvcreate has just made, until the scope ends."""
    # Without udev, LVM makes this folder itself, and it would keep the name from the next group.
    defer(lambda: shutil.rmtree("/dev/vg"))
    defer(lambda: feed("", "dmsetup", "remove", "--retry", "vg-data"))
    return "/dev/mapper/vg-data"


def striped_volume(devices: Sequence[str], mib: int) -> str:
    feed("", "vgcreate", *_LVM, "--physicalextentsize=1m", "vg", *devices)
    feed("", "lvcreate", *_LVM, "--zero=n", "--name=data", f"--size={mib}m",
         f"--stripes={len(devices)}", "--stripesize=16k", "vg")
    return _volume()


def logical_volume(device: str, *extents: str) -> str:
    """A volume of these ranges of extents, of 1 MiB each, in this order."""
    feed("", "vgcreate", *_LVM, "--physicalextentsize=1m", "vg", device)
    count = sum(int(last) - int(first) + 1 for first, last in (e.split("-") for e in extents))
    feed("", "lvcreate", *_LVM, "--zero=n", "--name=data", f"--extents={count}",
         "--alloc=anywhere", "vg", ":".join([device, *extents]))
    return _volume()


def encrypted(device: str) -> str:
    feed("test", "cryptsetup", "luksFormat", "--batch-mode", "--key-file=-", "--pbkdf=pbkdf2",
         "--pbkdf-force-iterations=1000", "--luks2-keyslots-size=1m", "--offset=4096", device)
    feed("test", "cryptsetup", "open", "--key-file=-", device, "plain")
    defer(lambda: feed("", "dmsetup", "remove", "--retry", "plain"))
    return "/dev/mapper/plain"


def make_ext4(device: str) -> None:
    run("mkfs.ext4", "-q", "-b", "4096", "-E", "nodiscard,lazy_itable_init=0,lazy_journal_init=1",
        "-N", "512", device)


def make_xfs(device: str, reverse_map: bool) -> None:
    # Without the first two options, it refuses a device below 300 MB, and one that is misaligned.
    run("mkfs.xfs", "--unsupported", "-f", "-q", "-K", "-m", f"rmapbt={reverse_map:d}", device)


def make_btrfs(devices: Sequence[str], *options: str) -> None:
    module.require("btrfs")
    run("mkfs.btrfs", "-q", "--nodiscard", *options, *devices)
    defer(lambda: run("btrfs", "device", "scan", "--forget"))


@contextmanager
def mounted(device: str, *options: str, name: str = "mnt") -> Iterator[str]:
    point = f"{scratch_folder()}/{name}"
    os.mkdir(point)
    run("mount", *options, device, point)
    try:
        yield point
    finally:
        run("umount", "--recursive", point)
