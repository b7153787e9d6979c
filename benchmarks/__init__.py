"""Measurements of beamkit, run from a checkout with `python -m benchmarks.NAME`."""
