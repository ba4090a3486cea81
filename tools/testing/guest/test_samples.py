# SPDX-License-Identifier: GPL-2.0
"""Every file in samples/, with the program that it is for. Cargo's tests run promtool."""

import grp
import json
import os
import re
import shutil
import signal
import socket

from harness import marks, module
from harness.check import PATIENCE, equal, wait_equal, wait_for
from harness.cleanup import defer, scope
from harness.controller import Controller
from harness.fake_drive import MEDIA, STATUS_OF, TRANSIENT_ERROR, FakeDrive, watched_drive
from harness.passthru import BAD_IDENTIFY, read_blocks
from harness.programs import Program, scratch_folder, start_udevd
from harness.store import DEFAULT, Store
from harness.system import CHECKOUT, NOBODY, read, run

SAMPLES = f"{CHECKOUT}/samples"
TEXTFILE = "/var/lib/prometheus/node-exporter/nvme_error_log.prom"
# Says that it runs, and does so until its input ends.
WORKLOAD = ("sh", "-c", "echo working; exec cat")


def cause_errors(drive: FakeDrive, ctrl: Controller) -> None:
    """Block 77 fails twice, and an Identify is rejected."""
    drive.command("bad 77")
    for command in (read_blocks(77), read_blocks(76, 4)):
        ctrl.io(command)
    ctrl.admin(BAD_IDENTIFY)
    ctrl.wait_entries(3)


def traced_by(script: str) -> str:
    drive, ctrl = watched_drive()
    tracer = Program(f"{SAMPLES}/tracing/{script}", *WORKLOAD)
    tracer.wait_text("working")
    cause_errors(drive, ctrl)
    # It returns when all that came before it has been published.
    ctrl.refresh()
    return tracer.finish()


def expect_named_entries(report: str) -> None:
    equal(re.findall(r"nvme_error_log_entry:.* status=(\w+)", report),
          ["unrecovered_read_error"] * 2 + ["invalid_field_in_command"], f"statuses in {report}")


@marks.stock_kernel
def test_perf() -> None:
    expect_named_entries(traced_by("perf.sh"))


@marks.stock_kernel
def test_trace_cmd() -> None:
    report = traced_by("trace-cmd.sh")
    expect_named_entries(report)
    equal(report.count("nvme_complete_rq:"), 3, f"failed commands in {report}")


@marks.stock_kernel
def test_histogram() -> None:
    report = traced_by("histogram.sh")
    equal(re.findall(r"status: (\w+) *} hitcount: *(\d+)", report),
          [("unrecovered_read_error", "2"), ("invalid_field_in_command", "1")], report)
    trigger = read("/sys/kernel/tracing/events/nvme_error_log/nvme_error_log_entry/trigger")
    assert "hist:" not in trigger, trigger


@marks.stock_kernel
def test_bpftrace() -> None:
    drive, ctrl = watched_drive()
    headers = f"/usr/src/linux-headers-{os.uname().release}"
    tracer = Program(f"{SAMPLES}/tracing/bad-blocks.bt", env={
        **os.environ,
        # It then says when its probes are in place.
        "__BPFTRACE_NOTIFY_PROBES_ATTACHED": "1",
        # The guest lacks the links to Debian's two folders of headers.
        "BPFTRACE_KERNEL_BUILD": headers,
        "BPFTRACE_KERNEL_SOURCE": headers.replace("amd64", "common")})
    tracer.wait_text("__BPFTRACE_NOTIFY_PROBES_ATTACHED")
    cause_errors(drive, ctrl)
    ctrl.refresh()
    # Output to a file is buffered until it ends.
    tracer.process.send_signal(signal.SIGINT)
    report = tracer.finish()
    equal(report.count(f"{ctrl}: sct=0x2 sc=0x81 at LBA 77\n"), 2, f"errors in {report}")
    equal(re.findall("@.*", report), [f"@failures[{ctrl.instance}, 1, 77]: 2"])


@marks.stock_kernel
def test_udev_rules() -> None:
    syslog = socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM)
    defer(syslog.close)
    syslog.bind("/dev/log")
    defer(lambda: os.unlink("/dev/log"))
    syslog.settimeout(PATIENCE)
    _, early = watched_drive()
    udevd = start_udevd({name: read(f"{SAMPLES}/udev/{name}") + "\n"
                         for name in os.listdir(f"{SAMPLES}/udev")})
    adm = grp.getgrnam("adm").gr_gid

    run("udevadm", "trigger", "--subsystem-match=nvme", "--action=add", "--settle")
    equal(os.stat(early.error_log).st_gid, adm, f"the group after {udevd.errors()!r}")
    member = Program("nvme-errlog", "follow", user=NOBODY, group=NOBODY, extra_groups=[adm])
    # It passes over the entries of a controller that is there when it starts.
    member.wait_asleep()
    drive, ctrl = watched_drive(f"entry status_field={STATUS_OF['device']}")
    member.wait_text("internal_error")
    wait_equal(lambda: os.stat(f"{ctrl.error_log}_raw").st_gid, adm, "the raw log's group")
    wait_equal(lambda: os.stat(f"{ctrl.error_log}_failures").st_gid, adm, "the record's group")
    run("udevadm", "settle")
    syslog.setblocking(False)
    try:
        raise AssertionError(f"a device error ran the command: {syslog.recv(4096)!r}")
    except BlockingIOError:
        syslog.settimeout(PATIENCE)

    drive.add(status_field=MEDIA, aen=TRANSIENT_ERROR)
    message = syslog.recv(4096).decode()
    assert f"media error on {ctrl}, serial {read(f'{ctrl.path}/serial')}" in message, message


def boot_systemd(journal: str, *wanted: str) -> Program:
    """Runs systemd as the first process of a container that has journald and the samples."""
    units = scratch_folder()
    for name in ("systemd-journald.service", "systemd-journald.socket", "modprobe@.service"):
        shutil.copy(f"/usr/lib/systemd/system/{name}", units)
    for folder in ("systemd", "prometheus"):
        shutil.copytree(f"{SAMPLES}/{folder}", units, dirs_exist_ok=True)
    for target, wants in (("sysinit", ()), ("basic", ()), ("default", wanted)):
        with open(f"{units}/{target}.target", "w") as unit:
            print("[Unit]\nWants=systemd-journald.service", *wants, file=unit)
    script = f"""set -e
        mount -t tmpfs run /run
        mount -t cgroup2 cgroup /sys/fs/cgroup
        mount -t tmpfs none /usr/lib/systemd/system-generators
        mount --bind {journal} /run/log/journal --mkdir
        echo 0123456789abcdef0123456789abcdef >/run/machine-id
        mount --bind /run/machine-id /etc/machine-id
        exec /usr/lib/systemd/systemd --log-target=journal --show-status=no"""
    return Program("unshare", "--pid", "--kill-child", "--mount-proc", "sh", "-c", script,
                   env={**os.environ, "container": "test", "SYSTEMD_UNIT_PATH": units})


def systemctl(systemd: Program, *arguments: str) -> None:
    pid = run("pgrep", "--parent", str(systemd.process.pid)).strip()
    run("nsenter", "--target", pid, "--mount", "--pid", "systemctl", *arguments)


def scrape() -> str:
    """What Debian's node_exporter serves, on a loopback port of its own choice."""
    exporter = Program("prometheus-node-exporter", "--web.listen-address=127.0.0.1:0",
                       "--collector.disable-defaults", "--collector.textfile", "--collector.nvme")
    exporter.wait_text("Listening on")
    port = re.findall(r'"Listening on" address=127.0.0.1:(\d+)', exporter.errors())[0]
    with socket.create_connection(("127.0.0.1", int(port)), PATIENCE) as connection:
        connection.sendall(b"GET /metrics HTTP/1.0\r\n\r\n")
        return b"".join(iter(lambda: connection.recv(65536), b"")).decode()


@marks.stock_kernel
def test_systemd_units_and_node_exporter() -> None:
    # The verdict on the usual serial would take in what other tests have left in the kernel's log.
    drive, ctrl = watched_drive("set serial=UNIT0001")
    cause_errors(drive, ctrl)
    journal, store = scratch_folder(), Store(DEFAULT)
    defer(lambda: shutil.rmtree("/var/lib/nvme-errlog"))

    def logged(key: str = "error_count") -> list[int]:
        text = run("journalctl", f"--directory={journal}", "--identifier=nvme-errlog",
                   "--output=cat", check=False)
        entries = [json.loads(line) for line in text.splitlines() if line.startswith("{")]
        return [entry[key] for entry in entries if entry["device"] == ctrl.name and key in entry]

    with scope():
        systemd = boot_systemd(journal, "nvme-errlog.service", "nvme-errlog-metrics.timer")
        wait_for(lambda: os.path.exists(TEXTFILE), "the timer's file", 5 * PATIENCE)
        wait_equal(logged, [1, 2, 3], "the journal")
        defer(lambda: os.unlink(TEXTFILE))
        # The unit has the rights for this.
        store.wait("UNIT0001", "smart", "change", 1)
        systemctl(systemd, "restart", "nvme-errlog.service")
        ctrl.admin(BAD_IDENTIFY)
        wait_equal(logged, [1, 2, 3, 4], "the journal")
        equal(logged("failure_count"), [1, 2], "the failures in the journal")
        metrics = scrape()
        module.unload()
        systemctl(systemd, "start", "--no-block", "nvme-errlog-metrics.service")
        wait_for(lambda: "nvme_error_log_up 0\n" in read(TEXTFILE), "the file with no module")
        assert 'media_errors_total{serial="UNIT0001"' in read(TEXTFILE), read(TEXTFILE)

    for line in (f'nvme_error_log_entries_total{{class="media",device="{ctrl}"}} 2\n',
                 f'nvme_error_log_failures_total{{class="media",device="{ctrl}"}} 2\n',
                 f'nvme_error_log_info{{device="{ctrl}",model="fake-drive",serial="UNIT0001"}} 1\n',
                 'nvme_error_log_verdict{cause="media",model="fake-drive",serial="UNIT0001"} 2\n',
                 f'node_nvme_info{{device="{ctrl}",',
                 'node_scrape_collector_success{collector="nvme"} 1\n',
                 "node_textfile_scrape_error 0\n"):
        assert line in metrics, f"no {line!r} in {metrics}"
    equal(logged(), [1, 2, 3, 4], "the journal, with the module and systemd gone")
