"""The radio world: arrays, channels, users, scenarios and link metrics. It knows no optimisation."""
