"""The command ``branchhmm``, which is also ``python -m branchhmm``."""

import signal
import sys

from . import _native


def main() -> None:
    # Python would hold Ctrl-C back until the command had ended.
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    sys.exit(_native.main(["branchhmm", *sys.argv[1:]]))


if __name__ == "__main__":
    main()
