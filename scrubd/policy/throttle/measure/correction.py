"""How much of a measured difference from the model to believe, and so to add to its prices.

Chance must not move the prices of a model that is right, and a model that is wrong must not be
left to overspend because the measurement is noisy. So the two are weighed by Bayes' rule. The
model knows reads that seek; of cache hits and of writes it is more likely wrong than right.
"""

import math

from scrubd.policy.throttle.measure.comparison import NORMAL_95, Measurement

SEEKING_SECONDS = 0.006  # Requests quicker than this on average are not seeks.
_MOST_WRITES = 0.05  # As a share of the requests, in a load that the model knows.
_ODDS_WRONG_IF_KNOWN, _ODDS_WRONG_OTHERWISE = 0.15, 20.0
_WRONG_BY_SECONDS = 0.004  # What a wrong model typically misses in one visit.
_MOST_EVIDENCE = 50.0  # As a logarithm; more would overflow, and changes nothing.
# A price that rests on the measurement errs on the dear side by this many margins.
_LEAN_MARGINS = 0.8
# As shares of the allowance: how much of that the budget's own aim already covers, and the most
# that is added to it, or noise alone could stop the scrub.
_COVERED_LEAN, _MOST_LEAN = 0.05, 0.15
# Prices fall only to where the delay would be if it were this many margins higher than measured.
_LOWER_MARGINS = 1.5


def model_knows(found: Measurement) -> bool:
    """Whether the load is one of reads that seek."""
    seeks = found.response_seconds > SEEKING_SECONDS * found.requests
    return seeks and found.writes <= _MOST_WRITES * found.requests


def correction_for(found: Measurement, earlier_seconds: float) -> float:
    """To add to the model's price of each visit, in place of `earlier_seconds`."""
    error = found.delay_seconds - found.modelled_seconds
    if (surely_less := error + _LOWER_MARGINS * found.margin_seconds) < 0:
        return surely_less / found.visits
    noise = (found.margin_seconds / NORMAL_95) ** 2
    real_share = 1 / (1 + noise / (_WRONG_BY_SECONDS * found.visits) ** 2)
    evidence = min(real_share * error**2 / (2 * noise), _MOST_EVIDENCE)
    odds = _ODDS_WRONG_IF_KNOWN if model_knows(found) else _ODDS_WRONG_OTHERWISE
    odds *= math.sqrt(1 - real_share) * math.exp(evidence)
    lean = _LEAN_MARGINS * found.margin_above_seconds - _COVERED_LEAN * found.allowed_seconds
    lean = min(max(0.0, lean), _MOST_LEAN * found.allowed_seconds)
    correction = odds / (1 + odds) * max(0.0, real_share * (error + lean)) / found.visits
    # A figure too vague to show the bound is no reason to give up a dearer price.
    still_fits = earlier_seconds * found.visits < error + found.margin_seconds
    if found.margin_above_seconds > found.allowed_seconds / 2 and still_fits:
        return max(correction, min(earlier_seconds, SEEKING_SECONDS))
    return correction
