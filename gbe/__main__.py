import sys

from gbe.cli import main

sys.exit(main())
