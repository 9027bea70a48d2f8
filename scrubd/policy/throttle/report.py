"""What a pacer says of itself, in progress lines, `scan --json`, status and metrics."""

from typing import cast

import msgspec

from scrubd.units import format_delay_rate, format_duration

# A share this large is of a load that is next to nothing, where only the grace counts.
_MEANINGLESS_SLOWDOWN = 10


class IdleReport(msgspec.Struct, frozen=True):
    """`IdleStatistics`, as a JSON object."""

    periods: int = 0
    mean_seconds: float | None = None
    median_seconds: float | None = None
    longest_seconds: float | None = None
    cv: float | None = None
    burstiness: float | None = None


class PacingReport(msgspec.Struct, frozen=True):
    """The policy in force, its bound and how it is keeping to it. None is not known."""

    throttle: str = "none"
    policy: str = ""
    max_slowdown: float | None = None
    grace_seconds_per_second: float | None = None
    estimated_slowdown: float | None = None
    measured_slowdown: float | None = None
    measured_slowdown_high: float | None = None
    delay_seconds_per_second: float | None = None
    # Whether the measured delay is, beyond doubt, past both `max_slowdown` and the grace.
    bound_exceeded: bool = False
    wait_seconds: float | None = None
    request_bytes: int | None = None
    idle: IdleReport = IdleReport()
    note: str | None = None
    delay_seconds_per_second_high: float | None = None

    def as_mapping(self) -> dict[str, object]:
        return cast(dict[str, object], msgspec.to_builtins(self))

    def describe(self) -> str:
        """One line: the policy, the slowdown, and the idle periods or what holds it up."""
        if self.policy == "none":
            return "unthrottled"
        parts = [self.policy, *filter(None, [self.describe_slowdown()])]
        if self.note:
            return f"{', '.join(parts)}: {self.note}"
        if self.idle.cv is not None and self.idle.mean_seconds is not None:
            parts.append(f"idle {format_duration(self.idle.mean_seconds)} (CV {self.idle.cv:.1f})")
        return ", ".join(parts)

    def describe_slowdown(self) -> str | None:
        """The measurement beside the bound; None if there is no bound."""
        if self.max_slowdown is None or self.policy == "fixed":
            return None
        limit, grace = f"{self.max_slowdown * 100:.4g}%", self.grace_seconds_per_second
        if grace is None:  # An older daemon's report, which has only an estimate.
            estimate = self.estimated_slowdown
            return None if estimate is None else f"slowdown {estimate:.1%} of {limit}"
        if grace:
            limit += f" or {format_delay_rate(grace)}"
        slowdown, high = self.measured_slowdown, self.measured_slowdown_high
        if slowdown is None or high is None or self.delay_seconds_per_second is None:
            return f"slowdown not yet known (limit {limit})"
        delay = f"delay {format_delay_rate(self.delay_seconds_per_second)}"
        if grace and high > _MEANINGLESS_SLOWDOWN:
            return f"{delay} (limit {limit})"
        doubt = f"at most {format_slowdown(high)}" if high <= _MEANINGLESS_SLOWDOWN else "uncertain"
        return f"slowdown {format_slowdown(slowdown)} ({doubt}), {delay} (limit {limit})"


def format_slowdown(share: float) -> str:
    return f"{share:,.0%}" if share >= 1 else f"{share:.1%}"
