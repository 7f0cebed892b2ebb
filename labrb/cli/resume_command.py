"""The command that finishes what was cut short."""


def resume() -> None:
    """Measure the rest of a run or a tune-up that was cut short."""
    raise NotImplementedError
