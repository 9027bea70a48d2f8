"""pySMART as a reader of text that we already have. It never starts a process.

pySMART raises on the brief attribute table of `-x`, on a table that is cut short, and on some
locales' numbers. So it is given only the lines that it reads well, in the layout of `-a`.
"""

import functools
import logging
import os
import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from scrubd.smart.fields import leading_number, self_test
from scrubd.smart.report import MAX_SELF_TESTS, SelfTest

_BANNER = [""] * 4  # pySMART skips that many lines.
_NAMEPLATE = re.compile(r"(Device Model|Product|Model Number|Firmware Version|Revision):")
_ATTRIBUTE = re.compile(
    r"(\d{1,3}) +(\S+) +(?:0x[0-9a-f]{4}|[-POSRCK+]{6,7})(?: +(?:\d{1,3}|---)){3}"
    r"(?: +(?:Pre-fail|Old_age) +(?:Always|Offline))? +\S+ +(\d.*)"
)
_SELF_TEST = re.compile(
    r"# ?(\d{1,2}) +((?:Background|Foreground|Abort) \w+|\w+ (?:offline|captive)|Offline|Default"
    r"|\w+ ?\(\w+\)) +(\S.*?) +(\d+%?|-) +(\d+|NOW|-) +(\d+|0x[0-9a-f]+|-)"
    r"(?: +(\[\S+ +\S+ +\S+\]))?"
)


@dataclass(frozen=True)
class Reading:
    model: str | None
    firmware: str | None
    attributes: dict[int, tuple[str, str]]  # Each one's name and raw string.


def read_drive(lines: Sequence[str]) -> Reading:
    table = [
        f"{row[1]} {row[2]} 0x0000 100 100 000 Old_age Always - {row[3]}"
        for row in map(_ATTRIBUTE.fullmatch, lines)
        if row and int(row[1]) < 256
    ]
    nameplate = filter(_NAMEPLATE.match, lines)
    device = _replay([*nameplate, "Vendor Specific SMART Attributes", *table, ""])
    attributes = {each.num: (each.name, each.raw) for each in device.attributes if each}
    return Reading(device.model, device.firmware, attributes)


def read_self_tests(lines: Sequence[str]) -> list[SelfTest]:
    """The ATA or SCSI self-test log."""
    rows = [row for row in map(_SELF_TEST.fullmatch, lines) if row][:MAX_SELF_TESTS]
    if not rows:
        return []
    # It finds columns by double spaces, which a wide value or a pasted report may have lost.
    table = ["  ".join(" ".join(cell.split()) for cell in row.groups() if cell) for row in rows]
    return [
        self_test(test.type, test.status, leading_number(test.hours), leading_number(test.LBA))
        for test in _replay(["SMART Self-test log", *table, ""]).tests
    ]


def _replay(lines: list[str]) -> Any:
    pysmart = _import_pysmart()
    smartctl = pysmart.smartctl.Smartctl(smartctl_path=None)
    smartctl.generic_call = lambda *_, **__: ([*_BANNER, *lines], 0)
    return pysmart.Device("report", interface="sat", smartctl=smartctl)


@functools.cache
def _import_pysmart() -> Any:
    """It costs 15 MB, and changes LANG and the logger class for the whole process."""
    language, logger_class = os.environ.get("LANG"), logging.getLoggerClass()
    import pySMART

    logging.setLoggerClass(logger_class)
    if language is None:
        os.environ.pop("LANG", None)
    else:
        os.environ["LANG"] = language
    return pySMART
