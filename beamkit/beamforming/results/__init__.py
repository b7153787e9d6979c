"""From a candidate to a design: verification, diagnosis and the report."""
