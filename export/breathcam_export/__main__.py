import sys

from breathcam_export.cli import main

if __name__ == "__main__":  # the simulator's worker processes import this module too
    sys.exit(main())
