"""``python -m pyomo_wdro``."""

import sys

from pyomo_wdro.cli import main

if __name__ == "__main__":
    sys.exit(main())
