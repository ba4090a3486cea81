# SPDX-License-Identifier: GPL-2.0
"""nvme-errlog locate on md and btrfs: whether there is a good copy, and where it has to stop."""

import os

from harness import marks, storage
from harness.check import equal, wait_equal, wait_for
from harness.fake_drive import MEDIA, watched_drive
from harness.locate import expect, locate, mark_file, settle
from harness.programs import scratch_folder
from harness.storage import MIB, block_with, md_file, mounted
from harness.system import read, read_bytes, run, write

ZSTD_MAGIC = b"\x28\xb5\x2f\xfd"


def fail(array: str, member: str) -> None:
    write(md_file(array, "state", member), "faulty")


@marks.stock_kernel
def test_a_mirror_is_repaired_until_it_has_no_good_copy() -> None:
    (one, first), (two, second) = watched_drive("set serial=ONE"), watched_drive("set serial=TWO")
    members = [first.block_device(), second.block_device()]
    array = storage.array(members, 1, "--metadata=1.2", "--bitmap=none")
    storage.make_ext4(array)
    with mounted(array) as point:
        mark = mark_file(f"{point}/file", 8192)
        settle(point)
        lba = block_with(mark, read_bytes(members[0], MIB), 512)
        one.add(status_field=MEDIA, sqid=1, nsid=1, lba=lba)
        first.refresh()
        (found,) = locate("ONE")
        expect(found, "good copy", lba=lba, raid=array, path=f"{point}/file", redundant=True)
        assert found["repair"] in run("nvme-errlog", "locate")
        superblock, bitmap = locate(members[0], 8, 16)
        expect(superblock, "superblock", content="metadata", raid=array, redundant=None)
        expect(bitmap, "outside the data", content=None)

        # The block is lost, and the drive says so when it is next read.
        with open(members[0], "r+b", 0) as member:
            os.pwrite(member.fileno(), bytes(512), lba * 512)
            os.fsync(member.fileno())
        one.command(f"fault io:0x02 fail status=0x4281 lba={lba} times=1")
        run("sh", "-c", found["repair"])
        assert first.read(lba).startswith(mark), "the block was not rewritten"

        two.add(status_field=MEDIA, sqid=1, nsid=1, lba=lba)
        second.refresh()
        expect(locate("TWO", lba)[0], "bad there too", redundant=False, repair=None)
        expect(locate("TWO", lba ^ 8)[0], "a bad block close by", redundant=True, repair=None)
        store = f"--store={scratch_folder()}/history.db"
        run("nvme-errlog", "ack", store, "ONE")
        assert locate(store, "TWO", lba)[0].get("redundant") is not True, "an ack has healed it"
        fail(array, members[0])
        expect(locate("TWO", lba - 8)[0], "degraded, and has no copy", path=f"{point}/file",
               redundant=False, repair=None)
        expect(locate("ONE", lba)[0], "not in sync", raid=array, path=None, redundant=None)


@marks.slow_on_stock_kernel
def test_parity_lasts_until_too_many_members_are_lost() -> None:
    disks = storage.namespaces(4, 512)
    array = storage.array(list(disks), 6, "--chunk=16", "--metadata=1.0", "--bitmap=none")
    storage.make_ext4(array)
    disk, *others = disks
    with mounted(array):
        # Over four rows a member has data twice, and each kind of parity once.
        rows = range(64000, 64128, 32)
        for lost, words in (None, "can rebuild"), (0, "degraded, but"), (1, "has no copy"):
            if lost is not None:
                fail(array, others[lost])
            found = locate(disk, *rows)
            equal(sorted(each["content"] for each in found), ["free", "free", "parity", "parity"])
            for each in found:
                expect(each, words, raid=array, redundant=lost != 1)


@marks.slow_on_stock_kernel
def test_a_degraded_array_is_not_read_where_it_needs_a_bad_block() -> None:
    drive, ctrl = watched_drive()
    members = [ctrl.block_device(), *storage.namespaces(2, 512, 32)]
    array = storage.array(members, 5, "--chunk=4", "--metadata=1.0", "--bitmap=none")
    storage.make_ext4(array)
    with mounted(array) as point:
        for name in "abc":
            os.mkdir(f"{point}/{name}")
        settle(point)
        for name in "abc":
            block = int(run("debugfs", "-R", f"bmap /{name} 0", array))
            row = block // 2
            if slot := (block % 2 - row) % 3:
                break
        assert slot, "each folder is on the drive itself"
        written = [mark_file(f"{point}/{name}/{number}", 8192) for number in range(6)]
    content = read_bytes(members[0], MIB)
    files = [content.index(mark) // 512 for mark in written if mark in content]
    # The member that has the folder is lost, and the drive is bad in the same stripe.
    with mounted(array, "-o", "ro"):
        fail(array, members[slot])
        drive.command(f"bad {row * 8}")
        run("sh", "-c", "echo 1 >/proc/sys/vm/drop_caches")
        failures = read_bytes(f"{ctrl.path}/error_log_failures")
        found = locate(members[0], row * 8, *files)
        equal(read_bytes(f"{ctrl.path}/error_log_failures"), failures, "the failures afterwards")
        assert any("a directory in a bad block" in each["note"] for each in found), found
        drive.command("bad off")


@marks.slow_on_stock_kernel
def test_md_is_not_followed_where_its_layout_is_in_doubt() -> None:
    disks = list(storage.namespaces(6, 512))
    far = storage.array(disks[:2], 10, "--layout=f2", "--bitmap=none")
    array = storage.array(disks[2:5], 5, "--chunk=64", "--bitmap=none")
    for device in far, array:
        storage.make_ext4(device)
    with mounted(far), mounted(array):
        expect(locate(disks[0], 20000)[0], "layout", raid=far, mountpoint=None, redundant=None)
        storage.feed("", "mdadm", "--add", array, disks[5])
        expect(locate(disks[5], 20000)[0], "not in sync", raid=array, mountpoint=None)
        for name, value in ("sync_action", "frozen"), ("raid_disks", 4), ("sync_max", 0):
            write(md_file(array, name), value)
        write(md_file(array, "sync_action"), "reshape")
        wait_for(lambda: read(md_file(array, "reshape_position")) != "none", "the reshape")
        expect(locate(disks[2], 20000)[0], "reshaped", raid=array, mountpoint=None, redundant=None)
        write(md_file(array, "sync_speed_min"), 10**6)
        write(md_file(array, "sync_max"), "max")
        wait_equal(lambda: read(md_file(array, "reshape_position")), "none", "the reshape's place")


@marks.stock_kernel
def test_btrfs_with_snapshots_and_compression() -> None:
    ((disk, namespace),) = storage.namespaces(1, 4096, 160).items()
    storage.make_btrfs([disk])
    with mounted(disk) as point:
        run("btrfs", "subvolume", "create", f"{point}/home")
        shared, old = (mark_file(f"{point}/home/{name}", 8192) for name in ("shared", "changed"))
        # So many that the snapshot shares leaves with its source.
        for number in range(100):
            os.mknod(f"{point}/home/{number}")
        run("btrfs", "subvolume", "snapshot", "-r", f"{point}/home", f"{point}/snapshot")
        mark_file(f"{point}/home/changed", 8192)
        os.mknod(f"{point}/packed")
        os.setxattr(f"{point}/packed", "btrfs.compression", b"zstd")
        with open(f"{point}/packed", "r+b") as file:
            file.write(b"squeeze me" * 10000)
        os.sync()
        logged = mark_file(f"{point}/home/logged", 8192)
        lbas = [namespace.blocks_with(mark)[0] for mark in (shared, old, logged, ZSTD_MAGIC)]
        both, kept, fresh, packed = locate(disk, *lbas)
        expect(both, f"{point}/snapshot/shared", path=f"{point}/home/shared", offset=8192,
               redundant=False)
        expect(kept, path=f"{point}/snapshot/changed", offset=8192)
        expect(fresh, path=f"{point}/home/logged", offset=8192)
        expect(packed, "compressed", path=f"{point}/packed", content="file", offset=None)
        expect(locate(disk, 16)[0], "superblock", content="metadata")
    with mounted(disk, "-o", "subvol=home") as point:
        both, kept = locate(disk, *lbas[:2])
        expect(both, path=f"{point}/shared", mountpoint=point)
        expect(kept, "calls /snapshot/changed", path=None)
