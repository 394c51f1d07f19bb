"""Write a file or a bag whole, or not at all."""

import os
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, Any

from tdloc_ros.files.bag.layout import holds_only_a_bag
from tdloc_ros.files.full_disk import writing
from tdloc_ros.files.text import StrPath
from tdloc_ros.model.errors import InputError


@contextmanager
def atomic_output(path: StrPath) -> Iterator[Path]:
    """A path to create a file or a bag's folder at, which replaces `path` once the block ends without an error.

    Missing parent folders are made. A device or pipe, such as /dev/stdout, is handed back as it is.

    >>> with atomic_output("report.html") as temporary:  # doctest: +SKIP
    ...     temporary.write_text(page)
    """
    if is_stream(path):
        with writing(path):
            yield Path(path)
        return
    target = Path(path).resolve()
    refuse_other_folder(path)
    new_folders = [folder for folder in target.parents if not folder.exists()]
    try:
        try:
            target.parent.mkdir(parents=True, exist_ok=True)
            scratch = tempfile.TemporaryDirectory(prefix=".tdloc-", dir=target.parent)
        except OSError as error:
            raise InputError(f"{path}: cannot write in {target.parent}: {error.strerror}") from error
        with scratch, writing(path, Path(scratch.name)):
            temporary = Path(scratch.name, target.name)
            yield temporary
            _replace(target, temporary)
    except BaseException:
        for folder in new_folders:
            with suppress(OSError):
                folder.rmdir()
        raise


def open_output(path: Path, binary: bool = False) -> IO[Any]:
    """Open what `atomic_output` gave. Standard output is shared, not reopened, which would lose its place in a file."""
    descriptor = _descriptor(path)
    target = path if descriptor is None else os.dup(descriptor)
    return open(target, "wb") if binary else open(target, "w", encoding="utf-8")  # noqa: PTH123


def is_stream(path: StrPath) -> bool:
    """Whether the path is a device or a pipe, which can be written to but not replaced."""
    path = Path(path)
    return _descriptor(path) is not None or path.is_char_device() or path.is_fifo()


def _descriptor(path: Path) -> int | None:
    if path.parent == Path("/dev/fd") and path.name.isdecimal():
        return int(path.name)
    return {Path("/dev/stdout"): 1, Path("/dev/stderr"): 2}.get(path)


def refuse_other_folder(path: StrPath) -> None:
    """Raise `InputError` if replacing `path` would remove a folder that holds anything but a bag."""
    if Path(path).is_dir() and not holds_only_a_bag(Path(path)):
        raise InputError(f"{path} is a folder with other files in it; name another output")


def _replace(target: Path, new: Path) -> None:
    if target.is_file() and new.is_file():
        shutil.copymode(target, new)
    elif target.exists():  # a folder cannot be swapped in one step, so set the old one aside
        old = target.rename(new.with_name(new.name + ".old"))
        try:
            new.rename(target)
        except BaseException:
            old.rename(target)
            raise
        return
    new.replace(target)
