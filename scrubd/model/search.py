"""The highest point of a curve."""

from collections.abc import Callable


def maximise(
    function: Callable[[float], float], low: float, high: float, steps: int = 8, rounds: int = 6
) -> float:
    """Where `function` peaks. A grid that zooms in, which plateaus and lesser peaks rarely fool."""
    best = low
    for _ in range(rounds):
        step = (high - low) / steps
        best = max((low + step * index for index in range(steps + 1)), key=function)
        low, high = max(low, best - step), min(high, best + step)
    return best
