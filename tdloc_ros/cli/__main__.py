"""`python -m tdloc_ros.cli` is the `tdloc` command."""

import sys

from tdloc_ros.cli.main import main

sys.exit(main())
