"""Whether this process is the command line, known before anything slow is imported."""

import sys
from pathlib import PurePath


def is_command_line() -> bool:
    """True while ``pymc-lca`` or ``python -m pymc_lca.cli`` starts."""
    program = sys.argv[0] if sys.argv else ""
    if program == "-m":  # Python has yet to find the module; its name precedes the arguments
        return sys.orig_argv[-len(sys.argv)].removeprefix("-m") == "pymc_lca.cli"
    return PurePath(program).name in ("pymc-lca", "pymc-lca.exe")
