"""The `twin` command. Every module in `commands` adds its commands to `app`.

Those modules import what they need inside each command, so that `twin --help` stays quick.
"""

import importlib
import io
import logging
import pkgutil
import sys

from twin.cli import commands
from twin.cli.shared import BAD_INPUT, STOPPED, app


def main() -> None:
    """Run the command line, turning our errors into one message and an exit code."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        # TOML and JSON are UTF-8, whatever the locale.
        sys.stdout.reconfigure(encoding="utf-8", errors="backslashreplace")
    warnings = logging.StreamHandler()
    warnings.setFormatter(logging.Formatter("warning: %(message)s"))
    for package in ("twin", "controllers", "robots"):  # those of `hw` word their own alarm
        logging.getLogger(package).addHandler(warnings)
    for module in pkgutil.iter_modules(commands.__path__):
        importlib.import_module(f"{commands.__name__}.{module.name}")
    try:
        app()
    except Exception as error:
        from robots import InputError, TwinError

        if not isinstance(error, TwinError | OSError):
            raise
        print(f"twin: {error}", file=sys.stderr)
        sys.exit(BAD_INPUT if isinstance(error, InputError | OSError) else STOPPED)
