"""Benchmarks: each bench_NAME module has a main() that returns whether its targets held."""
