"""How much of a measured difference from the model to believe, and so to add to its prices.

Chance must not move the prices of a model that is right, and a model that is wrong must not be
left to overspend because the measurement is noisy. So the two are weighed by Bayes' rule. The
model knows reads that seek; of cache hits and of writes it is more likely wrong than right.
"""

import math
from typing import NamedTuple

from scrubd.policy.throttle.measure.clipping import UNCLIPPED_RATIO
from scrubd.policy.throttle.measure.comparison import NORMAL_95, Measurement

SEEKING_SECONDS = 0.006  # Requests quicker than this on average are not seeks.
_MOST_WRITES = 0.05  # As a share of the requests, in a load that the model knows.
_ODDS_WRONG_IF_KNOWN, _ODDS_WRONG_OTHERWISE = 0.08, 20.0
_MOST_EVIDENCE = 50.0  # As a logarithm; more would overflow, and changes nothing.
# A price that rests on the measurement errs on the dear side by this many margins, less the share
# of the allowance that the budget's own aim already keeps in hand.
_LEAN_MARGINS, _COVERED_LEAN = 0.8, 0.05
# Prices fall only to where the delay would be if it were this many margins higher than measured.
_LOWER_MARGINS = 1.5
_WRONG_BY_SHARE = 0.4  # A read in a deep queue costs far more than a seek, and so may the error.


class _Doubt(NamedTuple):
    wrong_by_seconds: float  # What a wrong model typically misses in one visit.
    most_lean: float  # As a share of the allowance. With no limit, noise could stop the scrub.


_KNOWN, _STEADY = _Doubt(0.004, 0.0), _Doubt(0.004, 0.15)
# A bursty load's streams each lose their read-ahead to one visit. The peaks that were clipped
# have the last word, but it takes them long to say much.
_BURSTY, _PEAKS = _Doubt(0.012, 0.5), _Doubt(0.002, 0.2)


def model_knows(found: Measurement) -> bool:
    """Whether the load is one of reads that seek."""
    seeks = found.response_seconds > SEEKING_SECONDS * found.requests
    return seeks and found.writes <= _MOST_WRITES * found.requests


def correction_for(
    found: Measurement, earlier_seconds: float, clipped: Measurement | None = None
) -> float:
    """To add to the model's price of each visit, in place of `earlier_seconds`.

    `clipped` is the same comparison without the load's peaks.
    """
    error = found.delay_seconds - found.modelled_seconds
    # One long queue in a baseline can look sure, so the clipped comparison must agree.
    if (highest := max(map(_highest_correction, (found, clipped or found)))) < 0:
        return highest
    known = model_knows(found) and model_knows(clipped or found)
    odds = _ODDS_WRONG_IF_KNOWN if known else _ODDS_WRONG_OTHERWISE
    if clipped:
        least = UNCLIPPED_RATIO * _believed(clipped, odds, _BURSTY)
        rest = found._replace(modelled_seconds=found.modelled_seconds + least * found.visits)
        return least + _believed(rest, odds, _PEAKS)
    correction = _believed(found, odds, _KNOWN if known else _STEADY)
    # A figure too vague to show the bound is no reason to give up a dearer price.
    if found.rough and earlier_seconds * found.visits < error + found.margin_seconds:
        return max(correction, min(earlier_seconds, SEEKING_SECONDS))
    return correction


def _highest_correction(found: Measurement) -> float:
    error = found.delay_seconds - found.modelled_seconds
    return (error + _LOWER_MARGINS * found.margin_seconds) / found.visits


def _believed(found: Measurement, odds: float, doubt: _Doubt) -> float:
    """The price that the model misses, given the odds beforehand that it misses any."""
    error = found.delay_seconds - found.modelled_seconds
    noise = (found.margin_seconds / NORMAL_95) ** 2
    wrong_by = max(doubt.wrong_by_seconds * found.visits, _WRONG_BY_SHARE * found.modelled_seconds)
    real_share = 1 / (1 + noise / wrong_by**2)
    evidence = min(real_share * error**2 / (2 * noise), _MOST_EVIDENCE)
    odds *= math.sqrt(1 - real_share) * math.exp(evidence)
    lean = _LEAN_MARGINS * found.margin_above_seconds - _COVERED_LEAN * found.allowed_seconds
    lean = min(max(0.0, lean), doubt.most_lean * found.allowed_seconds)
    return odds / (1 + odds) * max(0.0, real_share * (error + lean)) / found.visits
