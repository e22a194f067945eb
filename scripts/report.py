"""The same command as ``gbe report``."""

import sys

from gbe.cli import main

if __name__ == "__main__":
    sys.exit(main(["report", *sys.argv[1:]]))
