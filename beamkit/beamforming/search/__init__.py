"""From a request to a candidate, by the method that was asked for."""
