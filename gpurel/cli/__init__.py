"""The command line."""

from gpurel.cli.commands import main

__all__ = ["main"]
