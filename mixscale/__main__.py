"""`python -m mixscale`."""

from mixscale.cli import main

main()
