"""n unlike disks that tolerate m failures and also hold latent errors.

A Markov chain counts the failed disks, each rebuilt independently. Data is lost when failed disks
and unreadable sectors in one stripe together exceed m. That happens in three ways: one failure too
many; a failure that leaves too little to repair sectors that are already bad; or a sector going
bad while too little is left to repair it.

Unlike disks are folded into the chain by weighting each set of failed disks with the product of
their failure rates. Every step adds or multiplies positive numbers, so nothing cancels, however
rare a loss is.
"""

from collections.abc import Sequence
from typing import NamedTuple

from scrubd.model.chance import either, poisson_any
from scrubd.units import YEAR

# More is counted as this much: common causes, which no model here has, dominate long before.
MAX_FAILURES_TOLERATED = 6
_LEAST_RATE = 1e-200


class Member(NamedTuple):
    failures_per_second: float
    error_events_per_second: float
    # That it holds an unreadable sector at a given moment.
    error_probability: float


class Hazard(NamedTuple):
    already_lost_probability: float
    # Losses per second from then on, by what deals the last blow.
    from_failures: float
    from_sectors: float

    @property
    def per_second(self) -> float:
        return max(_LEAST_RATE, self.from_failures + self.from_sectors)

    @property
    def mttdl_seconds(self) -> float:
        return (1 - self.already_lost_probability) / self.per_second

    def loss_probability(self, seconds: float = YEAR) -> float:
        return either(self.already_lost_probability, poisson_any(self.per_second * seconds))

    def beside(self, other: "Hazard") -> "Hazard":
        """Of two independent groups, when a loss in either counts."""
        return Hazard(
            either(self.already_lost_probability, other.already_lost_probability),
            self.from_failures + other.from_failures,
            self.from_sectors + other.from_sectors,
        )


def group_hazard(
    members: Sequence[Member],
    failures_tolerated: int,
    rebuild_seconds: float,
    same_stripe_probability: float = 0.0,
) -> Hazard:
    """`same_stripe_probability` is that of errors on two disks sharing a stripe."""
    count = len(members)
    if not 0 <= failures_tolerated < count:
        raise ValueError("a group needs more members than the failures it tolerates")
    tolerated = min(failures_tolerated, MAX_FAILURES_TOLERATED)
    scale = max(member.failures_per_second for member in members)
    weights = _weights(members, scale, tolerated, same_stripe_probability)
    totals = [sum(row) for row in weights]
    mean_errors = sum(member.error_events_per_second for member in members) / count

    # From the most degraded state down: the chance of each kind of loss before the group is one
    # disk better off, and the time until one or the other.
    by_failures, by_sectors, seconds, fatal_above = 1.0, 0.0, 0.0, 0.0
    for failed in range(tolerated, -1, -1):
        row, total = weights[failed], totals[failed]
        failing = scale * (failed + 1) * totals[failed + 1] / total
        onward = failing * (1 - fatal_above)
        unrepairable = same_stripe_probability * sum(row[-2:]) / total if failed < tolerated else 1
        by_failures = onward * by_failures
        by_sectors = (
            onward * by_sectors
            + failing * fatal_above
            + (count - failed) * mean_errors * unrepairable
        )
        seconds = 1 + onward * seconds
        fatal_above = row[-1] / total
        if failed:
            leaving = by_failures + by_sectors + failed / rebuild_seconds
            by_failures, by_sectors = by_failures / leaving, by_sectors / leaving
            seconds /= leaving
    return Hazard(fatal_above, by_failures / seconds, by_sectors / seconds)


def _weights(
    members: Sequence[Member], scale: float, tolerated: int, same_stripe: float
) -> list[list[float]]:
    """[f][d]: the weight of f disks having failed while d others are bad in one stripe.

    Each row ends at the depth that loses data, which absorbs all deeper ones.
    """
    weights = [[0.0] * (tolerated + 2 - failed) for failed in range(tolerated + 2)]
    weights[0][0] = 1.0
    for failures, _, bad in members:
        # The floor keeps a product of seven of these from vanishing.
        share = max(failures / scale, 1e-30)
        for failed in range(tolerated + 1, -1, -1):
            row = weights[failed]
            for depth in range(len(row) - 2, -1, -1):
                deeper = bad * same_stripe if depth else bad
                row[depth + 1] += row[depth] * deeper
                row[depth] *= 1 - deeper
            if failed:
                fewer = weights[failed - 1]
                for depth in range(len(row)):
                    row[depth] += fewer[depth] * share
                row[-1] += fewer[-1] * share
    return weights
