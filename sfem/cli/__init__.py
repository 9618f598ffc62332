"""The command line: ``sfem info`` and ``sfem field``."""

from __future__ import annotations

import argparse
import io
import re
import sys
import warnings
from collections.abc import Sequence
from typing import Any, NoReturn

from sfem.cli import field, info
from sfem.cli.console import printable
from sfem.core.errors import SfemError, SfemWarning


class _Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        layout = argparse.RawDescriptionHelpFormatter
        # An abbreviation that works today would break when an option is added.
        super().__init__(**options, allow_abbrev=False, formatter_class=layout)
        # Before Python 3.14 argparse takes -1e-3 for an option.
        self._negative_number_matcher = re.compile(r"-\.?\d")

    def error(self, message: str) -> NoReturn:
        self.exit(2, f"{self.prog}: error: {printable(message)}. See {self.prog} --help.\n")


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command and return its exit status: 1 for a fault in the input, 2 for bad usage."""
    parser = _Parser(prog="sfem", description="Inspect meshes, and put random fields on them.")
    commands = parser.add_subparsers(title="commands", required=True, metavar="COMMAND")
    info.describe(commands)
    field.describe(commands)
    arguments = parser.parse_args(argv)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    said = set()

    def show(message: Warning | str, *more: Any, **options: Any) -> None:
        if (text := printable(str(message))) not in said:
            said.add(text)
            print(f"sfem: warning: {text}", file=sys.stderr)

    try:
        with warnings.catch_warnings(action="always", category=SfemWarning):
            warnings.showwarning = show
            return int(arguments.run(arguments))
    except BrokenPipeError:
        return 141
    except KeyboardInterrupt:
        return 130
    except (SfemError, OSError, MemoryError) as error:
        print(f"sfem: error: {printable(str(error) or 'out of memory')}", file=sys.stderr)
        return 1
