"""The entry point of `python -m bld`."""

import sys

from bld.cli import main

sys.exit(main())
