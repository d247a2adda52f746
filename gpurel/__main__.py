"""`python -m gpurel`."""

from .cli import main

main()
