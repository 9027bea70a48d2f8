"""Probability arithmetic that keeps its digits when the answer is tiny."""

import math


def at_least_once(probability: float, tries: float) -> float:
    if probability >= 1:
        return 1.0 if tries else 0.0
    return abs(math.expm1(tries * math.log1p(-probability)))


def poisson_any(expected_events: float) -> float:
    return abs(math.expm1(-expected_events))


def either(first: float, second: float) -> float:
    """That one or both of two independent things happen."""
    return first + (1 - first) * second
