"""Running one of our own modules as a child process."""

import sys


def module_command(module: str, *arguments: object) -> list[str]:
    """With -P, a file in the working directory cannot stand in for a library of the same name."""
    return [sys.executable, "-P", "-m", module, *map(str, arguments)]
