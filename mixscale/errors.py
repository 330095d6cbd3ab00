"""The error and the warning that mixscale raises on purpose."""


class InputError(ValueError):
    """The table, a stored file or an option cannot be used. The message names the cause."""


class MixscaleWarning(UserWarning):
    """The result is usable, but mixscale made a decision that the caller should know about."""
