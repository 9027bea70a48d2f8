"""A drive whose VERIFY is caught lying is read in the ordinary way from then on."""

from types import SimpleNamespace

import pytest

from scrubd.engine import job as job_module
from scrubd.engine.job import Job
from scrubd.engine.options import VERIFY, ScrubOptions
from scrubd.engine.scrubber import Ending
from scrubd.errors import CoverageVoidError
from scrubd.extents import Extent
from scrubd.store import Store
from scrubd.units import MIB


def open_liar(direct, *_):
    def read(extent):
        raise CoverageVoidError("it passes what cannot be read")

    return SimpleNamespace(geometry=direct.geometry, read=read, data=lambda: None)


@pytest.mark.parametrize("begun", [False, True])
def test_a_lie_during_a_recheck_ends_the_use_of_verify(tmp_path, monkeypatch, begun):
    monkeypatch.setattr(job_module, "open_verifier", open_liar)
    (image := tmp_path / "image").write_bytes(bytes(4 * MIB))
    options = ScrubOptions(throttle="none", method=VERIFY)
    with Store(tmp_path / "state") as store:
        with Job(image, store, options) as job:
            assert job.method == VERIFY
            if begun:
                job.begin()
            assert job.recheck(Extent(MIB, MIB), lambda: False)
            assert job.method != VERIFY
            if begun:
                assert job.run(lambda: False) is Ending.COMPLETE
        with Job(image, store, options) as job:
            assert "cannot be read" in job.verify_refusal
