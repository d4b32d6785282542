"""Lets `python -m dspjax` run the command `dspjax`."""

import sys

from dspjax.cli import main

if __name__ == "__main__":
    sys.exit(main())
