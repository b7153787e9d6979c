"""The problem as data: quadratic forms, scaling and reduction, certificates and solutions."""
