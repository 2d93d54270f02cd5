"""Benchmark suites: frozen tasks, the stored runs of their baselines, and one score over all."""
