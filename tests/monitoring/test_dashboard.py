"""The dashboard against the schema in Grafana's Foundation SDK. It is not rendered."""

import itertools
import json

from grafana_foundation_sdk.cog.encoder import JSONEncoder
from grafana_foundation_sdk.cog.plugins import register_default_plugins
from grafana_foundation_sdk.models.dashboard import Dashboard

from tests.support import REPO

DASHBOARD = json.loads((REPO / "etc/grafana/scrubd.json").read_text())


def leaves(value, path=()):
    if isinstance(value, dict | list):
        for key, item in value.items() if isinstance(value, dict) else enumerate(value):
            yield from leaves(item, (*path, key))
    else:
        yield path, value


def test_the_schema_knows_every_key():
    def dropped(document):
        register_default_plugins()
        again = json.loads(JSONEncoder().encode(Dashboard.from_json(document)))
        return set(leaves(document)) - set(leaves(again))

    assert dropped(DASHBOARD) == set()
    assert dropped(DASHBOARD | {"titel": "x"}) == {(("titel",), "x")}


def test_panels_fit_the_grid_without_overlap():
    cells = [
        cell
        for at in (panel["gridPos"] for panel in DASHBOARD["panels"])
        for cell in itertools.product(
            range(at["x"], at["x"] + at["w"]), range(at["y"], at["y"] + at["h"])
        )
    ]
    assert len(cells) == len(set(cells)) and max(cells)[0] == 23
