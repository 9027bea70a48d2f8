"""Field figures that stand in for what a host has not seen for itself. Each can be overridden."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, fields

from scrubd import units
from scrubd.errors import UsageError
from scrubd.units import DAY, MB

_SHARES = ("annual_failure_probability", "latent_error_probability", "repeat_error_probability")

FORTNIGHT = 14 * DAY
# Schroeder et al., 3.4: further errors fall tenfold between the 10th week and the 30th.
REPEAT_DECAY_SECONDS = 140 * DAY / math.log(10)


@dataclass(frozen=True)
class Priors:
    """The brief cited here is that on single-failure tolerance; see docs/models.md."""

    # The brief's midpoint of four field studies, which run from 0.76% to 8.6%.
    annual_failure_probability: float = 0.02
    failure_low_factor: float = 0.76 / 2
    failure_high_factor: float = 8.6 / 2
    # The brief: 8.5% of nearline drives in 720 days. Over all drives Schroeder et al. quote
    # 3.45%; the upper factor mirrors that one, since today's disks are larger.
    latent_error_probability: float = 0.085
    latent_error_period_seconds: float = 720 * DAY
    latent_low_factor: float = 3.45 / 8.5
    latent_high_factor: float = 8.5 / 3.45
    # Assumed: the field figures weigh as much as this many events seen on the host.
    prior_weight_events: float = 2.0
    # Schroeder et al., 3.4: 1% a fortnight after ten weeks, carried back to week 0.
    repeat_error_probability: float = 0.0316
    repeat_decay_seconds: float = REPEAT_DECAY_SECONDS
    # Pinheiro et al.: failure within 60 days of a first scan error, or a first reallocation.
    failure_factor_after_error: float = 39.0
    failure_factor_after_smart_growth: float = 14.0
    warning_seconds: float = 60 * DAY
    # Assumed: a drive that calls itself failing does so at this multiple of the rate, all year.
    failure_factor_when_failing: float = 100.0
    # The brief's mean for a drive with errors, and the page by which md reconstructs.
    sectors_per_event: float = 14.0
    stripe_unit_bytes: float = 4096.0
    # Mi et al., 7.1: parity within a disk makes unrecoverable errors this much rarer.
    parity_gain: float = 48.0
    # Assumed: the chance that an unreadable sector held data.
    data_share: float = 0.9
    # Assumed: the age of what was never read, when power-on hours are unknown.
    unread_age_seconds: float = 720 * DAY
    # Assumed: the wait for a replacement, and the speed of a disk that was never measured.
    replacement_seconds: float = DAY
    read_bytes_per_second: float = 100.0 * MB

    def __post_init__(self) -> None:
        for field in fields(self):
            value, name = getattr(self, field.name), field.name
            least, most = 1e-9, 1e18
            if name in _SHARES:
                most = 0.999999
            elif name.endswith("_low_factor") or name == "data_share":
                most = 1
            elif "factor" in name or name == "parity_gain":
                least, most = 1, 1e6
            elif name == "replacement_seconds":
                least = 0
            if not least <= value <= most:
                raise ValueError(f"{name} is {value:g}; give a value from {least:g} to {most:g}")


def priors_from(overrides: Mapping[str, str | float]) -> Priors:
    """Priors with some replaced by numbers, or by quantities such as `2%`, `14d` and `50MB/s`."""
    names = [field.name for field in fields(Priors)]
    for name in overrides:
        if name not in names:
            raise UsageError(f"there is no prior {name[:64]!r}; choose from {', '.join(names)}")
    try:
        return Priors(**{name: _quantity(name, value) for name, value in overrides.items()})
    except (ValueError, OverflowError) as error:
        raise UsageError(f"the prior {error}") from error


def _quantity(name: str, value: str | float) -> float:
    try:
        return float(value)
    except ValueError:
        pass
    for ending, parse in (
        ("_seconds", units.parse_duration),
        ("_bytes", units.parse_size),
        ("_per_second", units.parse_rate),
        (("_probability", "_share"), units.parse_fraction),
    ):
        if name.endswith(ending):
            return parse(str(value))
    raise ValueError(f"{name} is {str(value)[:64]!r}; give a plain number")


def rate_from_probability(probability: float, period_seconds: float) -> float:
    """Events per second, if at least one comes in the period with this probability."""
    return -math.log1p(-probability) / period_seconds


def updated_rate(prior_rate: float, weight_events: float, events: int, seconds: float) -> float:
    """The posterior mean of a Poisson rate under a gamma prior."""
    return (weight_events + events) / (weight_events / prior_rate + seconds)
