"""Proved bounds. They hold for any multipliers, and trust no search."""
