"""One module a goal. Each has `pursue(scenario, search, start)`, which returns an `Outcome`."""
