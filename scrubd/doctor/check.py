"""The result of one check."""

from dataclasses import dataclass
from enum import StrEnum


class Verdict(StrEnum):
    OK = "ok"
    WARNING = "warning"  # scrubd works, with less than it could have.
    UNKNOWN = "unknown"  # The check could not be made.
    PROBLEM = "problem"  # scrubd cannot do its job, or data is at needless risk.


@dataclass(frozen=True)
class Check:
    name: str
    subject: str  # "host", or a device.
    verdict: Verdict
    detail: str
    fix: str | None = None
