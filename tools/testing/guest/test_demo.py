# SPDX-License-Identifier: GPL-2.0
"""What `make demo` shows."""

import re

from harness import lines, marks, module
from harness.system import CHECKOUT, run


@marks.stock_kernel
def test_shows_its_three_errors() -> None:
    module.unload()
    output = run(f"{CHECKOUT}/tools/testing/demo")
    event, read, rejected = map(lines.parse_line, re.findall(r"^time=.*", output, re.M))
    event.expect(status="write_fault", aen="transient_internal_error")
    read.expect(lba=4106, cmd_slba=4096, cmd_blocks=32)
    rejected.expect(command="identify", parm_value=1, comm="nvme")
    assert output.count("\nnvme_error_log_entry: ") == 3, output
