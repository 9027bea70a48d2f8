"""Means and ratios of simulated samples, with 95% confidence intervals."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

Samples = NDArray[np.float64]


@dataclass(frozen=True)
class Estimate:
    mean: float
    # None if there was only one sample.
    low: float | None
    high: float | None


def mean_of(samples: Samples) -> Estimate:
    return ratio_of(samples, np.ones(len(samples)))


def ratio_of(numerators: Samples, denominators: Samples) -> Estimate:
    """The ratio of two sums over paired samples; its interval is by the delta method."""
    count, total = len(numerators), float(denominators.sum())
    ratio = float(numerators.sum()) / total
    if count < 2:
        return Estimate(ratio, None, None)
    spread = float(np.std(numerators - ratio * denominators, ddof=1))
    margin = _student_95(count - 1) * spread * math.sqrt(count) / total
    return Estimate(ratio, ratio - margin, ratio + margin)


def _student_95(freedom: int) -> float:
    """Student's t at 97.5%: tabulated up to 4 degrees of freedom, then within 0.3%."""
    if freedom <= 4:
        return (12.706, 4.303, 3.182, 2.776)[freedom - 1]
    return 1.96 + 2.372 / freedom + 3.3 / freedom**2
