import pytest

from tests.lab.loads import make_load
from tests.support import scrubctl, scrubctl_json


def test_a_users_trace_is_previewed(tmp_path):
    load, trace = make_load("long-tailed", 30, seed=1), tmp_path / "trace.csv"
    trace.write_text(
        "".join(
            f"{round(r.arrival_seconds * 1e7)},a,0,Read,{r.offset_bytes},4096,1\n" for r in load
        )
    )
    choice = ("--throttle", "none", "--throttle", "auto")
    (result,) = scrubctl_json("simulate", "throttle", "--trace", trace, *choice)["loads"]
    flat_out, auto = result["policies"]
    assert (result["requests"], result["synthetic"]) == (len(load), False)
    assert auto["slowdown"] <= 0.07 < flat_out["slowdown"]
    assert 0 < auto["scrub_bytes_per_second"] < flat_out["scrub_bytes_per_second"]


def test_table_and_plot(tmp_path):
    plot = tmp_path / "plot.svg"
    result = scrubctl("simulate", "throttle", "--load", "t1", "--duration", "10s", "--plot", plot)
    assert "synthetic" in result.stdout and "tail-bursty" in result.stdout
    assert "<svg" in plot.read_text()


@pytest.mark.parametrize(
    "flags",
    [
        "--duration 2d",
        "--duration 0.001ms",
        "--max-slowdown 0%",
        "--trace /missing",
        "--disk-size 1TB",
    ],
)
def test_bad_requests_are_usage_errors(flags):
    assert scrubctl("simulate", "throttle", *flags.split()).returncode == 2
