"""``python -m parert``."""

import sys

from parert.cli.main import main

sys.exit(main())
