# SPDX-License-Identifier: GPL-2.0
"""NVMe commands from this process, by ioctl."""

import ctypes
import struct
from typing import NamedTuple

from .system import SYS_IOCTL, syscall

ADMIN_IOCTL = 0xC0484E41
IO_IOCTL = 0xC0484E43

BLOCK_SIZE = 512


class Command(NamedTuple):
    opcode: int
    nsid: int = 0
    cdw10: int = 0
    cdw11: int = 0
    cdw12: int = 0
    cdw13: int = 0
    cdw14: int = 0
    cdw15: int = 0
    length: int = 0
    timeout_ms: int = 0

    def pack(self, address: int) -> bytes:
        """As struct nvme_passthru_cmd, which is also the layout of struct nvme_uring_cmd."""
        return struct.pack("<B3xI16xQ4xI7I4x", self.opcode, self.nsid,
                           address if self.length else 0, self.length, *self[2:8], self.timeout_ms)


def identify(cns: int, nsid: int = 0) -> Command:
    return Command(0x06, nsid, cns, length=4096)


def get_log(log: int, length: int) -> Command:
    return Command(0x02, 0xFFFFFFFF, (length // 4 - 1) << 16 | log, length=length)


def read_blocks(slba: int, blocks: int = 1) -> Command:
    return Command(0x02, 1, slba & 0xFFFFFFFF, slba >> 32, blocks - 1, length=blocks * BLOCK_SIZE)


def write_blocks(slba: int, blocks: int = 1) -> Command:
    return read_blocks(slba, blocks)._replace(opcode=0x01)


# Every controller answers this with Invalid Field in Command, for dword 10.
BAD_IDENTIFY = identify(0xEE)


def submit(fd: int, request: int, command: Command, data: bytes = b"") -> tuple[int, bytes]:
    """Returns the status field, and the buffer as the command left it."""
    buffer = ctypes.create_string_buffer(data, command.length)
    argument = ctypes.create_string_buffer(command.pack(ctypes.addressof(buffer)))
    return syscall(SYS_IOCTL, fd, request, ctypes.addressof(argument)), buffer.raw
