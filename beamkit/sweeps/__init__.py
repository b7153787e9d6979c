"""Sweeps: a grid of settings, each designed over the same Monte Carlo draws, into one tidy table."""
