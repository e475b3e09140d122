"""`python -m lexmpc`."""

import sys

from lexmpc.bridge.cli.main import main

if __name__ == "__main__":
    sys.exit(main())
