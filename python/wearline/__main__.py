"""``python -m wearline``."""

from wearline.cli.main import main

main()
