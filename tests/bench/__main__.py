"""`make bench` runs them all; `make bench BENCH="scan daemon"` runs some."""

import importlib
import sys
from pathlib import Path

available = sorted(p.stem.removeprefix("bench_") for p in Path(__file__).parent.glob("bench_*.py"))
chosen = sys.argv[1:] or available
if unknown := set(chosen) - set(available):
    sys.exit(f"no benchmark named {', '.join(sorted(unknown))}; choose from {', '.join(available)}")

missed = []
for name in chosen:
    print(f"\n== {name} ==", flush=True)
    if not importlib.import_module(f"tests.bench.bench_{name}").main():
        missed.append(name)
sys.exit(f"\ntargets missed in: {', '.join(missed)}" if missed else 0)
