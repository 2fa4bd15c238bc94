"""``python -m pymc_lca.cli``."""

import sys

from pymc_lca.cli import main

if __name__ == "__main__":
    sys.exit(main())
