"""Say which file a full disk stopped. The system's error names none, or a scratch file that the user never saw."""

import errno
import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

_NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
_SQLITE_NO_ROOM = ("database or disk is full", "disk I/O error")  # the second is a quota, or a limit on a file's size


@contextmanager
def writing(path: str | os.PathLike[str], scratch: Path | None = None) -> Iterator[None]:
    """Put a lack of room down to `path`, unless the error already names a file outside `scratch`."""
    try:
        yield
    except OSError as error:
        if _lacks_room(error, scratch):
            raise OSError(error.errno, error.strerror, str(path)) from error
        raise


@contextmanager
def working_copy(of: str | Path, scratch: Path | None = None) -> Iterator[None]:
    """Put a lack of room down to the folder of temporary files."""
    try:
        yield
    except Exception as error:  # the two bindings of SQLite have no error class in common
        in_sqlite = type(error).__module__ in ("sqlite3", "apsw") and any(map(str(error).endswith, _SQLITE_NO_ROOM))
        if not (in_sqlite or (isinstance(error, OSError) and _lacks_room(error, scratch))):
            raise
        folder = str(scratch.parent) if scratch else _folder_of_sqlite()
        words = f"there is no room for a working copy of {of}; point TMPDIR at more"
        raise OSError(errno.ENOSPC, words, folder) from error


def _lacks_room(error: OSError, scratch: Path | None) -> bool:
    written = error.filename2 or error.filename  # a copy names its source first
    ours = written is None or (scratch is not None and scratch in Path(str(written)).parents)
    return error.errno in _NO_ROOM and ours


def _folder_of_sqlite() -> str:
    """Where it keeps a temporary database: https://www.sqlite.org/tempfiles.html."""
    folders = (os.environ.get("SQLITE_TMPDIR"), os.environ.get("TMPDIR"), "/var/tmp")
    return next((each for each in folders if each and os.access(each, os.W_OK)), None) or tempfile.gettempdir()
