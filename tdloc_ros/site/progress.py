"""How long work tells of its progress."""

from collections.abc import Callable

# Called once for each unit of work, with the name of the stage and how many units it has, or 0 if that is not known.
Watch = Callable[[str, int], None]


def unwatched(stage: str, total: int) -> None:
    """The `Watch` that shows nothing."""
