"""The `mixscale` command. Its modules import the library only once a command runs."""

from mixscale.cli.app import app, main

__all__ = ["app", "main"]
