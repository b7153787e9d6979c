"""Time sharing: which groups are served together, for how long, and with which beams."""
