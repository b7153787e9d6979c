"""Loops around a search, for what no smooth problem states: integers, masks between samples, and outage."""
