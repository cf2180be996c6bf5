"""`python -m twin`."""

import sys
from pathlib import Path

if __name__ == "__main__":
    # As under the `twin` command, a lab's own `controllers` folder must not shadow ours.
    if Path.cwd() != Path(__file__).resolve().parents[1] and sys.path[0] == str(Path.cwd()):
        del sys.path[0]

    from twin.cli import main

    main()
