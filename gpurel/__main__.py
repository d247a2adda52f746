"""`python -m gpurel`."""

from gpurel.cli.commands import main

main()
