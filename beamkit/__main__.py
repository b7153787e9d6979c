"""`python -m beamkit` is the `beamkit` command."""

import sys

from beamkit.cli import main

if __name__ == "__main__":
    sys.exit(main())
