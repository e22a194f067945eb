"""The same command as ``gbe train``."""

import sys

from gbe.cli import main

if __name__ == "__main__":
    sys.exit(main(["train", *sys.argv[1:]]))
