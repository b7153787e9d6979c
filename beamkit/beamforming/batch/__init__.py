"""Many designs in one call: over drops, time and subcarriers, on threads or on a cluster."""
