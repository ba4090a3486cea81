# SPDX-License-Identifier: GPL-2.0
"""Inside the lab: boots a guest, relays its command's streams, and exits with its status."""

import argparse
import contextlib
import os
import queue
import secrets
import shlex
import shutil
import signal
import socket
import subprocess
import sys
import termios
import threading
import tty
from collections.abc import Callable, Iterator
from pathlib import Path

TIMED_OUT = 124
FAILED = 125
DEFAULT_TIMEOUT = 3600
DISK_BYTES = 256 << 20
LOG_LINES = 120

# Any oops ends the guest, and a panic replays the whole kernel log on the console.
KERNEL_ARGUMENTS = (
    "console=ttyS0 quiet iomem=relaxed mitigations=off no_timer_check tsc=reliable "
    "cryptomgr.notests oops=panic panic=-1 panic_print=0x20 unknown_nmi_panic"
)


def processors(count_instructions: bool) -> list[str]:
    if count_instructions:
        return ["-smp", "1", "-accel", "tcg", "-cpu", "qemu64", "-icount", "shift=0,sleep=off"]
    return ["-smp", "2", *accelerator()]


def accelerator() -> list[str]:
    """/dev/kvm can exist on a CPU that cannot run guests."""
    flags = set(Path("/proc/cpuinfo").read_text().split())
    if flags & {"vmx", "svm"} and os.access("/dev/kvm", os.R_OK | os.W_OK):
        return ["-accel", "kvm", "-accel", "tcg", "-cpu", "max"]
    return ["-accel", "tcg", "-cpu", "qemu64"]


def loader(firmware: Path | None, image: str, initramfs: str, append: str) -> list[str]:
    """QEMU loads the kernel itself, unless there is firmware with a GRUB to do that."""
    if not firmware:
        return ["-kernel", image, "-initrd", initramfs, "-append", append]
    shutil.copy(image, firmware / "esp/vmlinuz")
    shutil.copy(initramfs, firmware / "esp/initrd")
    (firmware / "esp/EFI/debian/grub.cfg").write_text(
        f"linux /vmlinuz {append}\ninitrd /initrd\nboot\n"
    )
    return ["-readconfig", f"{firmware}/qemu.conf"]


class Machine:
    """QEMU's command line, and the host's ends of its sockets."""

    def __init__(self, options: argparse.Namespace) -> None:
        self.inherited: list[socket.socket] = []
        self.root_ports: list[str] = []
        folder, kernel = options.folder, options.kernel
        release = (kernel / "release").read_text().strip()
        initramfs = subprocess.check_output(["/src/tools/lab/make-initramfs", kernel], text=True)
        with open(folder / "disk", "ab") as disk:
            disk.truncate(DISK_BYTES)
        append = f"{KERNEL_ARGUMENTS} lab_root={options.root} lab_run={folder}"
        if options.count_instructions:
            append += " lab_count_instructions=1"
        if options.share:
            append += " lab_share=1"
        image = f"{kernel}/lib/modules/{release}/vmlinuz"
        self.arguments = [
            *("-M", "q35,sata=off,smbus=off,i8042=off", *processors(options.count_instructions)),
            *("-m", str(options.memory), "-nodefaults", "-no-reboot"),
            *("-nic", "none", "-display", "none", "-serial", f"file:{folder}/console"),
            *("-global", "ICH9-LPC.acpi-pci-hotplug-with-bridge-support=off"),
            *loader(options.firmware, image, initramfs.strip(), append),
            *("-blockdev", f"file,node-name=disk0,filename={folder}/disk,cache.no-flush=on"),
            *("-device", f"nvme,id=nvme0,serial=lab0,drive=disk0,bus={self.root_port()}"),
        ]
        self.root_port()  # A spare one, for hot-plugging.
        self.add_virtio("virtio-serial-pci,max_ports=8")
        self.add_folder("host", "/", ",readonly=on")
        if options.share:
            self.add_folder("share", options.share, "")
        self.stdin, self.stdout, self.stderr = map(self.add_stream, ("stdin", "stdout", "stderr"))
        self.control, theirs = socket.socketpair()
        self.arguments += ["-mon", self.add_socket("control", theirs)]
        if options.monitor:
            monitor, port = socket.socketpair()
            self.arguments += ["-mon", self.add_socket("monitor", monitor) + ",mode=control"]
            self.add_port("qmp", port)

    def root_port(self) -> str:
        number = len(self.root_ports) // 2
        port = f"pcie-root-port,id=port{number},chassis=1,slot={number + 1}"
        self.root_ports += ["-device", port]
        return f"port{number}"

    def add_virtio(self, device: str) -> None:
        """9p has no suspend support, so the device must keep its state while asleep."""
        port = self.root_port()
        self.arguments += ["-device", f"{device},bus={port},x-pcie-pm-no-soft-reset=on"]

    def add_folder(self, tag: str, path: str, flags: str) -> None:
        self.arguments += [
            "-fsdev", f"local,id={tag},path={path},security_model=none,multidevs=remap{flags}",
        ]
        self.add_virtio(f"virtio-9p-pci,fsdev={tag},mount_tag={tag}")

    def add_socket(self, name: str, end: socket.socket) -> str:
        self.inherited.append(end)
        self.arguments += ["-chardev", f"socket,id={name},fd={end.fileno()}"]
        return f"chardev={name}"

    def add_port(self, name: str, end: socket.socket) -> None:
        chardev = self.add_socket(name, end)
        self.arguments += ["-device", f"virtserialport,name={name},{chardev}"]

    def add_stream(self, name: str) -> socket.socket:
        ours, theirs = socket.socketpair()
        self.add_port(name, theirs)
        return ours

    def start(self) -> subprocess.Popen[bytes]:
        """QEMU dies with this process, however that ends."""
        command = ["qemu-system-x86_64", *self.root_ports, *self.arguments]
        qemu = subprocess.Popen(
            ["setpriv", "--pdeathsig", "KILL", *command],
            stdin=subprocess.DEVNULL,
            stdout=subprocess.DEVNULL,
            pass_fds=[end.fileno() for end in self.inherited],
            process_group=0,
        )
        for end in self.inherited:
            end.close()
        return qemu


def write_all(descriptor: int, data: bytes) -> None:
    while data:
        data = data[os.write(descriptor, data):]


def relay_input(guest: socket.socket, wanted: bool) -> None:
    with contextlib.suppress(OSError):
        while wanted and (data := os.read(0, 1 << 16)):
            guest.sendall(data, socket.MSG_NOSIGNAL)
    with contextlib.suppress(OSError):
        guest.shutdown(socket.SHUT_WR)


def relay_output(guest: socket.socket, descriptor: int, marker: bytes) -> int | None:
    """Copies up to the marker. Returns the status that follows it, or None if QEMU ends first."""
    held = b""
    try:
        while data := guest.recv(1 << 16):
            output, found, rest = (held + data).partition(marker)
            held = found + rest
            start = output.rfind(marker[:1])
            if not found and start >= 0 and marker.startswith(output[start:]):
                output, held = output[:start], output[start:]
            write_all(descriptor, output)
            if len(rest) >= 3:
                return int(rest[:3])
    except ConnectionResetError:
        pass
    return None


def in_background(function: Callable[..., object], *arguments: object) -> None:
    threading.Thread(target=function, args=arguments, daemon=True).start()


@contextlib.contextmanager
def raw_terminal() -> Iterator[None]:
    saved = termios.tcgetattr(0)
    tty.setraw(0)
    try:
        yield
    finally:
        termios.tcsetattr(0, termios.TCSADRAIN, saved)


def write_command(folder: Path, command: list[str], interactive: bool, boot: int) -> None:
    if interactive:
        size = os.get_terminal_size(0)
        shell = f"stty rows {size.lines} cols {size.columns}; exec bash"
        command = ["script", "--quiet", "--return", "--command", shell, "/dev/null"]
    environment = [
        "PATH=/usr/local/bin:/usr/sbin:/usr/bin", "HOME=/root", "LANG=C.UTF-8", "SHELL=/bin/bash",
        "PYTHONDONTWRITEBYTECODE=1", f"TERM={os.environ.get('TERM', 'dumb')}", f"LAB_BOOT={boot}",
    ]
    line = shlex.join(["exec", "env", "-i", "-C", "/src", *environment, *(command or ["bash"])])
    (folder / "command").write_bytes(os.fsencode(line))


def fail(folder: Path, reason: str, status: int) -> int:
    with contextlib.suppress(FileNotFoundError):
        log = (folder / "console").read_text(errors="replace").splitlines()
        print(*log[-LOG_LINES:], sep="\n", file=sys.stderr)
        kept = shutil.copy(folder / "console", "/lab/last-crash.log")
        reason += f" (the whole kernel log is {Path(kept).name} in the lab's folder)"
    print(f"lab: {reason}", file=sys.stderr)
    return status


def run(options: argparse.Namespace, boot: int) -> int:
    interactive = not options.command and os.isatty(0)
    wants_input = interactive or not os.isatty(0)
    timeout = options.timeout
    if timeout is None:
        timeout = 0 if interactive else DEFAULT_TIMEOUT
    token = secrets.token_hex(16)
    (options.folder / "marker").write_text(token + "\n")
    write_command(options.folder, options.command, interactive, boot)
    machine = Machine(options)
    results: queue.Queue[int | None] = queue.Queue()

    def relay(guest: socket.socket, descriptor: int) -> None:
        try:
            results.put(relay_output(guest, descriptor, b"\xff" + token.encode()))
        except OSError as error:
            if not isinstance(error, BrokenPipeError):
                print(f"lab: cannot pass on the output: {error.strerror}", file=sys.stderr)
            signal.pthread_kill(threading.main_thread().ident or 0, signal.SIGPIPE)

    with machine.start() as qemu, contextlib.ExitStack() as cleanup:
        cleanup.callback(qemu.kill)
        try:
            with raw_terminal() if interactive else contextlib.nullcontext():
                in_background(relay_input, machine.stdin, boot == 1 and wants_input)
                in_background(relay, machine.stdout, 1)
                in_background(relay, machine.stderr, 2)
                results.get(timeout=timeout or None)
                status = results.get()
        except queue.Empty:
            # The kernel panics on this NMI, and so prints its log.
            with contextlib.suppress(OSError, subprocess.TimeoutExpired):
                machine.control.sendall(b"nmi\n", socket.MSG_NOSIGNAL)
                qemu.wait(20)
            reason = f"ended the guest with an NMI after {timeout} s; --timeout sets the limit"
            return fail(options.folder, reason, TIMED_OUT)
    if status is None:
        return fail(options.folder, "the guest crashed or shut down early", FAILED)
    return status


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--kernel", type=Path, required=True, help="a folder in /lab/kernels")
    parser.add_argument("--folder", type=Path, required=True, help="this run's files; is removed")
    parser.add_argument("--root", default="/", help="boot this root, with its modules and systemd")
    parser.add_argument("--firmware", type=Path, help="boot with its qemu.conf, from its esp/")
    parser.add_argument("--share")
    parser.add_argument("--timeout", type=int)
    parser.add_argument("--memory", type=int, default=2048)
    parser.add_argument("--boots", type=int, default=1)
    parser.add_argument("--monitor", action="store_true")
    parser.add_argument("--count-instructions", action="store_true")
    parser.add_argument("command", nargs="*")
    options = parser.parse_args()
    if options.boots < 1 or (options.boots > 1 and not options.command):
        print("lab: --boots needs a number from 1, and a command", file=sys.stderr)
        shutil.rmtree(options.folder)
        return FAILED
    for number in signal.SIGINT, signal.SIGTERM, signal.SIGHUP, signal.SIGPIPE:
        signal.signal(number, lambda received, _: sys.exit(128 + received))
    try:
        for boot in range(1, options.boots + 1):
            if status := run(options, boot):
                return status
        return 0
    finally:
        shutil.rmtree(options.folder)


if __name__ == "__main__":
    sys.exit(main())
