"""Exact shortcuts for unicast under a total power, by uplink-downlink duality."""
