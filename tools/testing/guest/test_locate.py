# SPDX-License-Identifier: GPL-2.0
"""nvme-errlog locate. A mark is written into a file, and found again on the backing store."""

import errno
import fcntl
import os
import re
import struct
import subprocess

from harness import marks, module, storage
from harness.check import PATIENCE, equal, fails_with, stays
from harness.cleanup import defer, scope
from harness.fake_drive import HOST, MEDIA, FakeDrive, unwatched_drive, watched_drive
from harness.locate import expect, locate, mark_file, settle
from harness.nvmet import Target
from harness.programs import Program
from harness.storage import MIB, Namespace, block_with, mounted
from harness.system import open_fd, read, read_bytes, run

# Not the first block of a block of the file system, if those are larger.
OFFSET = 5 * 4096 + 1024
# Or else mounting would itself meet a bad block of inodes: in probing for the type, or in ext4.
WITHOUT_READING_AHEAD = "-t", "ext4", "-o", "errors=remount-ro,inode_readahead_blks=0"


def one_namespace(block_size: int) -> tuple[Namespace, str]:
    target = Target()
    namespace = Namespace(target, 2, block_size)
    return namespace, namespace.device(target.connect())


def find_files_free_space_and_metadata(namespace: Namespace, disk: str, point: str,
                                       partition: str | None) -> None:
    size = namespace.block_size
    offset = OFFSET - OFFSET % size
    os.makedirs(f"{point}/a/b")
    os.mkfifo(f"{point}/a/fifo")
    os.symlink("/", f"{point}/a/link")
    first = mark_file(f"{point}/a/b/file", offset)
    # More extents than one call of FIEMAP returns.
    with open(f"{point}/sparse", "wb", 0) as file:
        for number in range(40):
            os.pwrite(file.fileno(), b"-", number * 65536)
    last = mark_file(f"{point}/sparse", 5 * 2**30 + offset)
    deleted = mark_file(f"{point}/deleted", offset)
    os.unlink(f"{point}/deleted")
    settle(point)
    content = namespace.content()
    lba, far, free = (block_with(mark, content, size) for mark in (first, last, deleted))

    found = locate(disk, lba, lba + 1, far, free, len(content) // size)
    common = {"device": disk, "nsid": 2, "partition": partition, "mountpoint": point}
    expect(found[0], **common, lba=lba, path=f"{point}/a/b/file", offset=offset, content="file")
    expect(found[1], **common, lba=lba + 1, path=f"{point}/a/b/file", offset=offset + size)
    expect(found[2], **common, path=f"{point}/sparse", offset=5 * 2**30 + offset)
    expect(found[3], "free", **common, content="free", path=None, offset=None)
    expect(found[4], "past the end", partition=None, mountpoint=None, path=None)


@marks.stock_kernel
def test_ext4_in_a_partition_with_small_blocks() -> None:
    namespace, disk = one_namespace(512)
    unused, data = storage.partition(disk, "3MiB", "40MiB")
    storage.make_ext4(data)
    with mounted(data, name="a mount\\point") as point:
        find_files_free_space_and_metadata(namespace, disk, point, data)
        table, before, superblock = locate(disk, 1, 4 * 2048 - 1, 4 * 2048 + 2)
        expect(table, "no partition", partition=None, path=None)
        expect(before, "no file system is mounted", partition=unused, mountpoint=None)
        expect(superblock, "superblock", partition=data, content="metadata", path=None)


@marks.stock_kernel
def test_xfs_with_large_blocks_and_a_reverse_map() -> None:
    namespace, disk = one_namespace(4096)
    storage.make_xfs(disk, reverse_map=True)
    with mounted(disk) as point:
        find_files_free_space_and_metadata(namespace, disk, point, None)
        expect(locate(disk, 0)[0], "superblock", content="metadata", path=None)
        find_copies_and_directories(namespace, disk, point)


@marks.stock_kernel
def test_xfs_without_a_reverse_map() -> None:
    namespace, disk = one_namespace(512)
    storage.make_xfs(disk, reverse_map=False)
    with mounted(disk) as point:
        find_files_free_space_and_metadata(namespace, disk, point, None)
        find_copies_and_directories(namespace, disk, point)


def find_copies_and_directories(namespace: Namespace, disk: str, point: str) -> None:
    mark = mark_file(f"{point}/one", 8192)
    run("cp", "--reflink=always", f"{point}/one", f"{point}/two")
    os.mkdir(f"{point}/many")
    for number in range(4):
        os.mkfifo(f"{point}/many/{number}{'long name ' * 20}")
    settle(point)
    content = namespace.content()
    blocks = range(0, len(content), 4096)
    (directory,) = (at for at in blocks if content[at:at + 4] == b"XDB3")
    shared, many = locate(disk, block_with(mark, content, namespace.block_size),
                          directory // namespace.block_size)
    (other,) = {f"{point}/one", f"{point}/two"} - {shared["path"]}
    expect(shared, other, offset=8192)
    expect(many, path=f"{point}/many", content="directory", offset=None)


@marks.stock_kernel
def test_lvm_in_pieces_on_luks() -> None:
    namespace, disk = one_namespace(4096)
    (partition,) = storage.partition(disk, "44MiB")
    volume = storage.logical_volume(storage.encrypted(partition), "30-31", "4-19")
    storage.make_ext4(volume)
    with mounted(volume) as point:
        # The cipher hides a mark, but only its block changes with it and then changes back.
        states = []
        for mark in b"first", b"other", b"first":
            mark_file(f"{point}/file", 8192, mark)
            states.append(namespace.content())
        before, changed, after = states
        (lba,) = (at // 4096 for at in range(0, len(before), 4096)
                  if after[at:at + 16] == before[at:at + 16] != changed[at:at + 16])
        file, header, keys, lvm, spare = locate(disk, lba, 256, 300, 3 * 256 + 1, 42 * 256)
        expect(file, partition=partition, mapped=["/dev/mapper/plain", volume],
               path=f"{point}/file", offset=8192)
        for found in header, keys:
            expect(found, "LUKS header", partition=partition, mapped=None, content="metadata")
        expect(lvm, "metadata of LVM", mapped=["/dev/mapper/plain"], content="metadata")
        expect(spare, "no active volume", mapped=["/dev/mapper/plain"], path=None)


@marks.stock_kernel
def test_two_paths_to_two_namespaces_and_any_file_name() -> None:
    target = Target()
    small, large = Namespace(target, 7, 512, 8), Namespace(target, 9, 4096, 8)
    paths = [target.connect(), target.connect()]
    disks = [namespace.device(ctrl) for namespace in (small, large) for ctrl in paths][1::2]
    storage.make_ext4(disks[0])
    storage.make_ext4(disks[1])
    names = ["-rf", "a b\n\t\"'\\", "\x1b[2J\x9b\u202e", "é" * 127, os.fsdecode(b"caf\xe9")]
    with mounted(disks[0]) as one, mounted(disks[1]) as two:
        for namespace, disk, point in (small, disks[0], one), (large, disks[1], two):
            written = [mark_file(f"{point}/{name}", 8192) for name in names]
            content = namespace.content()
            lbas = [block_with(mark, content, namespace.block_size) for mark in written]
            *texts, raw = locate(disk.replace("nvme", "ng"), *lbas)
            for found, name in zip(texts, names):
                expect(found, device=disk, nsid=namespace.nsid, path=f"{point}/{name}", offset=8192)
            expect(raw, "UTF-8", path=f"{point}/caf\\xe9",
                   path_hex=os.fsencode(f"{point}/{names[-1]}").hex())
        for options in [], ["--json"]:
            text = run("nvme-errlog", "locate", *options, disks[1], *map(str, lbas))
            assert text.replace("\n", "").isprintable(), ascii(text)

        # The same block is then in a file that its path no longer leads to.
        run("mount", "--bind", "/etc/hosts", f"{two}/{names[0]}")
        expect(locate(disks[1], lbas[0])[0], "no file was found", path=None, mountpoint=two)
    refusal = subprocess.run(["nvme-errlog", "locate", paths[1].name, "5"], capture_output=True,
                             text=True, timeout=PATIENCE)
    assert refusal.returncode == 1 and f"{disks[1]} (NSID 9)" in refusal.stderr, refusal


@marks.stock_kernel
def test_it_stops_at_a_layer_that_it_does_not_know() -> None:
    namespace, disk = one_namespace(512)
    metadata, data, swap, path = storage.partition(disk, *["4MiB"] * 4)
    storage.mapped("pool", f"0 8192 thin-pool {metadata} {data} 128 0")
    multipath = storage.mapped(
        "paths", f"0 8192 multipath 2 queue_mode bio 0 1 1 round-robin 0 1 1 {path} 1")
    run("mkswap", swap)
    run("swapon", swap)
    defer(lambda: run("swapoff", swap))
    storage.make_ext4(multipath)
    with mounted(multipath) as point:
        (lba,) = namespace.blocks_with(mark_file(f"{point}/file", 8192))
        thin, followed, swapped = locate(disk, 6 * 2048, lba, 10 * 2048)
        expect(thin, "a thin pool", partition=data, path=None, mountpoint=None, redundant=None)
        expect(followed, mapped=[multipath], path=f"{point}/file", offset=8192, redundant=False)
        expect(swapped, "swap", partition=swap, path=None)


@marks.stock_kernel
def test_a_mount_of_another_namespace_and_a_file_that_is_deleted_but_open() -> None:
    namespace, disk = one_namespace(4096)
    storage.make_ext4(disk)
    with mounted(disk) as point:
        kept, deleted = (namespace.blocks_with(mark_file(f"{point}/{name}", 8192))[0]
                         for name in ("kept", "deleted"))
        with open(f"{point}/deleted") as file:
            os.unlink(file.name)
            expect(locate(disk, deleted)[0], "deleted but open", path=None,
                   inode=os.fstat(file.fileno()).st_ino)
        other = Program("unshare", "--mount", "sh", "-c", "echo ready; exec cat")
        other.wait_text("ready")
    expect(locate(disk, kept)[0], "another mount namespace", offset=8192,
           path=f"/proc/{other.process.pid}/root{point}/kept")
    other.finish()


@marks.slow_on_stock_kernel
def test_encrypted_names_are_asked_of_the_mount() -> None:
    add_key, set_policy = 0xC0506617, 0x800C6613
    _, disk = one_namespace(4096)
    run("mkfs.ext4", "-q", "-b", "4096", "-O", "encrypt", disk)
    with mounted(disk) as point:
        os.mkdir(f"{point}/secret")
        with scope():
            folder = open_fd(f"{point}/secret")
            key = bytearray(struct.pack("I36xI36x", 2, 64) + os.urandom(64))
            fcntl.ioctl(folder, add_key, key)
            # Version 2, with AES-XTS and AES-CTS, for the key's identifier.
            fcntl.ioctl(folder, set_policy, bytes([2, 1, 4, 0, 0, 0, 0, 0]) + key[8:24])
        mark_file(f"{point}/secret/diary", 8192)
        inode = os.stat(f"{point}/secret/diary").st_ino
        lba = int(run("debugfs", "-R", f"bmap <{inode}> 2", disk))
        expect(locate(disk, lba)[0], path=f"{point}/secret/diary", offset=8192)
    with mounted(disk):
        expect(locate(disk, lba)[0], "calls /secret/?", path=None, inode=inode)


@marks.stock_kernel
def test_xfs_that_has_not_yet_written_its_metadata_in_place() -> None:
    for reverse_map, (disk, namespace) in zip((True, False), storage.namespaces(2, 512).items()):
        storage.make_xfs(disk, reverse_map)
        with mounted(disk) as point:
            old = [mark_file(f"{point}/{name}", 8192) for name in ("renamed", "deleted")]
            settle(point)
            os.mkdir(f"{point}/folder")
            new = mark_file(f"{point}/folder/new", 8192)
            os.rename(f"{point}/renamed", f"{point}/folder/moved")
            os.truncate(f"{point}/deleted", 0)
            os.sync()
            moved, freed, made = locate(disk, *(namespace.blocks_with(m)[0] for m in (*old, new)))
            expect(moved, path=f"{point}/folder/moved", offset=8192)
            expect(freed, content="free", path=None)
            expect(made, path=f"{point}/folder/new", offset=8192)


def ext4_with_a_bad_block_of_inodes(drive: FakeDrive, disk: str) -> tuple[int, int, int]:
    """Returns that block, a block of a file whose inode is in it, and a block of another file."""
    storage.make_ext4(disk)
    with mounted(disk) as point:
        for number in range(64):
            os.mknod(f"{point}/empty{number}")
            if number in (24, 63):
                mark_file(f"{point}/file{number}", 8192, f"mark of {number}".encode())
    found = re.search(r"at block (\d+)", run("debugfs", "-R", "imap /file24", disk))
    assert found
    content = read_bytes(disk, MIB)
    drive.command(f"bad {int(found[1]) * 8}")
    return (int(found[1]) * 8, block_with(b"mark of 24", content, 512),
            block_with(b"mark of 63", content, 512))


def assert_ext4_has_met_no_error(disk: str, point: str) -> None:
    settle(point)
    equal(read(f"/sys/fs/ext4/{os.path.basename(disk)}/errors_count"), "0", "ext4's errors")
    os.chmod(point, 0o700)


@marks.stock_kernel
def test_no_file_system_is_made_to_read_a_block_that_is_known_to_be_bad() -> None:
    drive, ctrl = watched_drive()
    disk = ctrl.block_device()
    inodes, behind, other = ext4_with_a_bad_block_of_inodes(drive, disk)
    with mounted(disk, *WITHOUT_READING_AHEAD) as point:
        for lba in other, behind, inodes:
            drive.add(status_field=MEDIA, sqid=1, nsid=1, lba=lba)
        ctrl.refresh()
        failures = read_bytes(f"{ctrl.path}/error_log_failures")
        table, unnamed, named = locate(ctrl.name)
        (alone,) = locate(disk, behind)
        assert_ext4_has_met_no_error(disk, point)
        equal(read_bytes(f"{ctrl.path}/error_log_failures"), failures, "the failures afterwards")
        expect(table, "inodes", content="metadata")
        for found in unnamed, alone:
            expect(found, "without inodes in a bad block, which was not read", path=None)
        expect(named, "not confirmed", path=f"{point}/file63", offset=8192)
        drive.command("bad off")


@marks.stock_kernel
def test_no_file_system_meets_a_bad_block_that_nobody_knew_of() -> None:
    drive, ctrl = watched_drive()
    disk = ctrl.block_device()
    _, behind, other = ext4_with_a_bad_block_of_inodes(drive, disk)
    drive.command("set record=0 more=0")
    module.unload()
    with mounted(disk, *WITHOUT_READING_AHEAD) as point:
        unnamed, named = locate(disk, behind, other)
        assert_ext4_has_met_no_error(disk, point)
        expect(unnamed, "without inodes that could not be read", path=None)
        expect(named, path=f"{point}/file63", offset=8192)
        drive.command("bad off")


@marks.stock_kernel
def test_the_blocks_on_record_are_found_and_never_touched() -> None:
    drive, ctrl = watched_drive()
    disk = ctrl.block_device()
    storage.make_ext4(disk)
    with mounted(disk) as point:
        os.makedirs(f"{point}/folder/a name in a directory")
        written = [mark_file(f"{point}/{name}", 8192) for name in ("logged", "silent")]
    content = read_bytes(disk, MIB)
    logged, silent = (block_with(mark, content, 512) for mark in written)
    directory = content.rindex(b"a name in a directory") // 512
    equal(locate(ctrl.name), [])

    with mounted(disk, "-o", "strictatime") as point:
        for lba in logged, logged, directory, 0, 2**64 - 1, 2**32 - 1, 2**40:
            drive.add(status_field=MEDIA, sqid=1, nsid=1, lba=lba)
        drive.add(status_field=MEDIA, sqid=1, nsid=3, lba=logged)
        drive.add(status_field=HOST, sqid=1, nsid=1, lba=silent)
        ctrl.refresh()
        drive.command("set record=0 more=0")
        for lba in logged, silent + 1, directory:
            drive.command(f"bad {lba}")
        with fails_with(errno.ENODATA):
            ctrl.read(silent, 4)
        failures = read_bytes(f"{ctrl.path}/error_log_failures")
        accessed = os.stat(point).st_atime_ns

        absent, beyond, unset, folder, file, command = locate(ctrl.name)
        expect(absent, "namespace 3", device=ctrl.device, path=None)
        expect(beyond, "past the end", lba=2**40, path=None)
        expect(unset, "unset", lba=None, mountpoint=None)
        expect(folder, path=f"{point}/folder", content="directory")
        expect(file, "something else by now", lba=logged, path=f"{point}/logged", offset=8192)
        expect(command, "not known at which", lba=silent, blocks=4, path=f"{point}/silent",
               offset=8192)
        equal(read_bytes(f"{ctrl.path}/error_log_failures"), failures, "the failures afterwards")
        equal(os.stat(point).st_atime_ns, accessed, "the access time")
        assert "nvme-errlog locate" in run("nvme-errlog", "check", ctrl.name, check=False)

        module.unload()
        search = Program("nvme-errlog", "locate", ctrl.name, str(logged))
        assert f"LBA {logged}: {point}/logged, at byte 8192\n" in search.finish()
        drive.command("bad off")


@marks.stock_kernel
def test_the_blocks_of_the_kernels_messages_need_no_module() -> None:
    drive, ctrl = unwatched_drive("set serial=UNWATCHED")
    disk = ctrl.block_device()
    refusal = subprocess.run(["nvme-errlog", "locate", ctrl.name], capture_output=True, text=True,
                             timeout=PATIENCE)
    assert f"`nvme-errlog locate {ctrl.name} LBA`" in refusal.stderr, refusal
    storage.make_ext4(disk)
    with mounted(disk) as point:
        lba = block_with(mark_file(f"{point}/file", 8192), read_bytes(disk, MIB), 512)
        drive.command(f"bad {lba}")
        with fails_with(errno.ENODATA):
            ctrl.read(lba, 2)
        drive.journal()
        (found,) = locate("UNWATCHED")
        expect(found, lba=lba, path=f"{point}/file", offset=8192)
        equal(drive.journal(), [], "the admin commands")
        drive.command("bad off")


@marks.stock_kernel
def test_a_long_search_shows_progress() -> None:
    drive, ctrl = watched_drive()
    disk = ctrl.block_device()
    storage.make_ext4(disk)
    with mounted(disk) as point:
        mark = mark_file(f"{point}/file", 8192)
    lba = block_with(mark, read_bytes(disk, MIB), 512)
    with mounted(disk, "-o", "ro") as point:
        # This brings the descriptors into the cache, so that the next read is of a bitmap.
        expect(locate(disk, 2**16 - 1)[0], content="free")
        drive.command("fault io:0x02 hold times=1")
        search = Program("nvme-errlog", "locate", disk, str(lba))
        drive.wait(held=1)
        stays(search.output, "", "the output of a search that waits", 1.1)
        drive.command("release")
        assert f"{point}/file" in search.finish()
        assert f"searching {point}: 1 of about" in search.errors(), search.errors()
