"""`python -m tests.fuzz [SECONDS [TARGET...]]`. What fails is saved under .cache/fuzz."""

import contextlib
import subprocess
import sys

import atheris

with atheris.instrument_imports(include=["scrubd"]):
    from scrubd.errors import ScrubdError
    from tests.fuzz.targets import SEEDS
    from tests.support import REPO

TARGETS = {target.__name__: target for target in SEEDS}


def fuzz(name, seconds):
    def attempt(data):
        with contextlib.suppress(ScrubdError):
            TARGETS[name](data)

    (corpus := REPO / ".cache/fuzz" / name).mkdir(parents=True, exist_ok=True)
    for number, seed in enumerate(SEEDS[TARGETS[name]]):
        (corpus / f"seed{number}").write_bytes(seed)
    limits = [f"-max_total_time={seconds}", "-timeout=20", "-seed=1", f"-artifact_prefix={corpus}-"]
    atheris.Setup([name, str(corpus), *limits], attempt)
    atheris.Fuzz()


def main(seconds="30", *names):
    """Each in its own process, since the fuzzer never returns."""
    failed = []
    for name in names or TARGETS:
        command = [sys.executable, "-m", __package__, "--one", name, seconds]
        result = subprocess.run(command, capture_output=True, text=True, errors="replace")
        print(
            f"{name}: {result.stdout if result.returncode else ''}{result.stderr.splitlines()[-1]}",
            flush=True,
        )
        failed += [name] * bool(result.returncode)
    sys.exit(f"findings in: {', '.join(failed)}" if failed else 0)


if sys.argv[1:2] == ["--one"]:
    fuzz(*sys.argv[2:])
main(*sys.argv[1:])
