"""The command line. Each command is one file in `commands/`, and imports what is heavy only when it runs."""

from compdsl.cli.app import main, run_simulator

__all__ = ["main", "run_simulator"]
