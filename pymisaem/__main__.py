"""`python -m pymisaem`."""

import sys

from pymisaem.cli import main

if __name__ == "__main__":
    sys.exit(main())
