"""`python -m surfstat`."""

import sys

from surfstat.cli import main

if __name__ == "__main__":
    sys.exit(main())
