# SPDX-License-Identifier: GPL-2.0
"""Lines of error_log and error_log_failures, held to every rule of their format."""

import re

CLASSES = ("media", "device", "path", "host", "vendor", "unknown")
# The classes that are announced, worst first.
FAULTS = ("media", "device", "path", "vendor")

_NUMBER = r"0|[1-9][0-9]*|0x[0-9a-f]+"
_NAME = r"[a-z][a-z0-9_]*"
_ALWAYS = {
    "time": r"\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d\.\d{6}Z",
    "class": "|".join(CLASSES),
    "status": _NAME,
    "trigger": "attach|aen|command|reset|refresh|poll",
    **dict.fromkeys(("error_count", "sqid", "cmdid", "nsid", "lba", "status_field", "phase_tag",
                     "parm_error_location", "sct", "sc", "more", "dnr"), _NUMBER),
}
_UNLESS_ZERO = ("vs", "trtype", "trtype_spec_info", "cs", "log_page_version", "crd")
_SOMETIMES = {
    "aen": f"{_NAME}|0x[0-9a-f]+",
    "transport": "rdma|fc|tcp|loop",
    "parm": r"cdw(?:1[0-5]|\d):(?:3[01]|[12]?\d)",
    "command": _NAME,
    **dict.fromkeys(("passthrough", "backlog", "timed_out"), "1"),
    "comm": r"(?:[A-Za-z0-9._:/+-]|\\x[0-9a-f]{2})*",
    **dict.fromkeys(_UNLESS_ZERO + ("csi", "opcode", "cmd_opcode", "cmd_nsid", "cmd_slba",
                                    "cmd_blocks", "cmd_cdw10", "parm_value", "pid"), _NUMBER),
}
_FORMS = _ALWAYS | _SOMETIMES | {"failure_count": "[1-9][0-9]*"}
_WORD = re.compile("|".join(f"{key}=(?:{form})" for key, form in _FORMS.items()))

# The keys of error_log_failures.
_OF_ANY_FAILURE = {"time", "failure_count", "class"}
_OF_A_COMMAND = _OF_ANY_FAILURE | {"status", "sqid", "cmdid", "status_field", "sct", "sc", "more",
                                   "dnr"}
_OF_SOME_COMMANDS = {"command", "crd", "cmd_nsid", "cmd_slba", "cmd_blocks", "cmd_cdw10", "pid",
                     "comm", "passthrough", "cmd_opcode", "timed_out"}


class Fields(dict[str, str]):
    """The values of `key=value` words."""

    def number(self, key: str) -> int:
        return int(self[key], 0)

    def expect(self, **expected: int | str | None) -> None:
        """Numbers compare by value and strings as text; None is absence. `class_` is `class`."""
        for key, value in expected.items():
            key = key.rstrip("_")
            actual = self.number(key) if isinstance(value, int) and key in self else self.get(key)
            assert actual == value, f"expected {key}={value}, got {actual}, in {self}"


def fields(text: str, separator: str | None = None) -> Fields:
    return Fields(word.partition("=")[::2] for word in text.split(separator))


def _parse_words(text: str) -> Fields:
    words = text.split(" ")
    assert all(map(_WORD.fullmatch, words)), (
        f"bad words {[word for word in words if not _WORD.fullmatch(word)]} in {text!r}")
    line = fields(text)
    assert len(line) == len(words), f"a key is repeated in {text!r}"
    return line


def _parts_fit(line: Fields) -> bool:
    status = line.number("status_field")
    parts = [int(line.get(key, "0"), 0) for key in ("sc", "sct", "crd", "more", "dnr")]
    return parts == [status & 0xff, status >> 8 & 7, status >> 11 & 3, status >> 13 & 1,
                     status >> 14]


def parse_line(text: str) -> Fields:
    line = _parse_words(text)
    assert line.keys() >= _ALWAYS.keys(), f"{_ALWAYS.keys() - line.keys()} missing in {text!r}"
    rules = {
        "the parts of status_field": _parts_fit(line),
        "a key of the host's record": not line.keys() & {"failure_count", "timed_out"},
        "backlog": "backlog" in line or line["trigger"] != "attach",
        "an unused slot": line.number("error_count") != 0,
        "a zero that is not printed": all(line.number(key) for key in line.keys() & _UNLESS_ZERO),
        "csi and opcode": ("log_page_version" in line) == ("csi" in line) == ("opcode" in line),
        "aen": ("aen" in line) == (line["trigger"] == "aen"),
        "parm": "parm" not in line or line["class"] == "host",
        "parm_value": "parm_value" not in line or line.keys() >= {"parm", "cmd_opcode"},
        "pid and comm": ("pid" in line) == ("comm" in line),
    }
    assert all(rules.values()), f"{[rule for rule in rules if not rules[rule]]} wrong in {text!r}"
    return line


def split_lines(content: bytes) -> list[str]:
    *lines, rest = content.decode("ascii").split("\n")
    assert not rest, f"the last line is cut off: {rest!r}"
    return lines


def parse(content: bytes) -> list[Fields]:
    """Parses the whole of an error_log."""
    return [parse_line(line) for line in split_lines(content)]


def _parse_failure(text: str) -> Fields:
    line = _parse_words(text)
    if "aen" in line:
        assert line.keys() == _OF_ANY_FAILURE | {"aen"}, f"not the keys of an event: {text!r}"
    else:
        assert line.keys() - _OF_SOME_COMMANDS == _OF_A_COMMAND, f"not a command's keys: {text!r}"
        assert "cmd_opcode" in line or "passthrough" in line, f"no opcode in {text!r}"
        assert _parts_fit(line), f"the parts of status_field are wrong in {text!r}"
        assert ("pid" in line) == ("comm" in line) <= ("passthrough" in line), (
            f"the sender is incomplete in {text!r}")
    return line


def parse_failures(content: bytes) -> list[Fields]:
    """Parses the whole of an error_log_failures, which has to be in order, with no line twice."""
    found = [_parse_failure(line) for line in split_lines(content)]
    counts = [line.number("failure_count") for line in found]
    assert counts == sorted(set(counts), reverse=True), f"out of order: {counts}"
    return found


def untimed(line: Fields) -> str:
    """A line as the kernel log and the trace events print it."""
    return " ".join(f"{key}={value}" for key, value in line.items() if key != "time")


def error_counts(content: bytes) -> list[int]:
    """The error_count of each line: for histories too long to `parse` in an emulated guest."""
    counts = re.findall(rb"^time=\S{27} error_count=(\w+) (?:(?!time=)\S+ )+\S+\n", content, re.M)
    assert len(counts) == len(split_lines(content)), f"a line is torn in {content[:2000]!r}..."
    return [int(count, 0) for count in counts]


def newest_first(content: bytes) -> list[int]:
    """The same, for a drive whose count only rises: the lines have to be in order, none twice."""
    counts = error_counts(content)
    assert counts == sorted(set(counts), reverse=True), f"out of order: {counts}"
    return counts
