"""Loops around a search, for what no finite problem states: masks between their samples, and outage."""
