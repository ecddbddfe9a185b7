"""`python -m pmmhmm`."""

import sys

from pmmhmm.cli import main

if __name__ == "__main__":
    sys.exit(main())
