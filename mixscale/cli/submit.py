"""The entry point of the scripts that `ray submit` runs."""

import sys
from itertools import pairwise

from mixscale.cli.app import main
from mixscale.engine.ray_session import find_cluster


def submit(command: str, **defaults: object) -> None:
    """Run a command on the process's arguments, on the cluster found unless they say where.

    `defaults` take the place of the command's own.
    """
    arguments = sys.argv[1:]
    words = [part for word in arguments for part in word.split("=", 1)]
    placed = "--address" in words or ("--engine", "local") in pairwise(words)
    address = None if placed else find_cluster()
    main([command, *(["--address", address] if address else []), *arguments], {command: defaults})
