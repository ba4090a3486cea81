# SPDX-License-Identifier: GPL-2.0
"""What guest tests, benchmarks and the demo share. It runs as root in the guest of tools/vm.

Whatever a function here sets up is undone when the innermost `cleanup.scope()` ends. The test
runner opens one around each test; other programs open their own:

    with scope():
        drive, ctrl = watched_drive("set slots=16")
        drive.add(status_field=0x281, aen=TRANSIENT_ERROR)
        ctrl.wait_entries(1)[0].expect(class_="media", trigger="aen")
"""
