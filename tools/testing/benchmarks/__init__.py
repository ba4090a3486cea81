# SPDX-License-Identifier: GPL-2.0
"""The rows of tools/testing/bench. A missed target is printed; only a wrong result is an error."""
