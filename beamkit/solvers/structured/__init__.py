"""The default method on a `Problem`: one compiled descent, for a whole stack at once."""
