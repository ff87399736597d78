"""``python -m wearline``."""

import sys

# Python puts the working folder first, where a user's file such as random.py would hide a module.
if not sys.flags.safe_path:
    del sys.path[0]

from wearline.cli.main import main

main()
