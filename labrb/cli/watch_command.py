"""The command that shows the current run in a browser."""


def watch() -> None:
    """Serve a page with the current run's progress, data and fit."""
    raise NotImplementedError
