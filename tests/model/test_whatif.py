import json
import random
from dataclasses import asdict

import pytest

from scrubd.errors import UsageError
from scrubd.model.priors import Priors
from scrubd.model.whatif import MODELS, what_if

CHANCES, TIMES = [1e-9, 0.999999], [1e-3, 3e13]
# The ends of the ranges that the command accepts.
EXTREMES = {
    **dict.fromkeys(("afr", "latent_probability"), CHANCES),
    **dict.fromkeys(("latent_period", "lifetime", "repair_time", "scrub_time"), TIMES),
    **dict.fromkeys(("latent_repair_time", "parity_delay", "power_cycle"), (0, 3e13)),
    **dict.fromkeys(("mttf", "latent_mttf"), (3600, 3e13)),
    **dict.fromkeys(("size", "parity_segment"), (512, 10**15)),
    "scrub_interval": [*TIMES, None],
    "disks": [2, 40],
    "tolerate": [0, 1, 39],
    "read_rate": [1, 9e18],
    "protected": [0, 1],
    "chunks": [1, 1e9],
    "alpha": [1e-9, 1],
    "powered": [1e-5, 1],
    "layout": ["paired"],
    "schedule": ["random", "deterministic"],
}


@pytest.mark.parametrize("model", MODELS)
def test_extreme_values_give_finite_figures(model):
    rng, answered = random.Random(1), 0
    for _ in range(300):
        names = [name for name in MODELS[model].defaults if name in EXTREMES and rng.random() < 0.7]
        given = {name: rng.choice(EXTREMES[name]) for name in names}
        if model == "general":
            prior = rng.choice(list(asdict(Priors())))
            given["prior"] = {prior: rng.choice([1e-9, 0.999999, 1e6, 1e18])}
        try:
            figures = what_if(model, given)
        except UsageError:
            continue
        json.dumps(figures, allow_nan=False)
        assert 0 <= figures["loss_probability_per_year"] <= 1
        answered += 1
    assert answered > 50
