"""The rule for outputs that exist: never an input, and anything else with content only with `--force`."""

from collections.abc import Iterable
from pathlib import Path

from tdloc_ros.files.bag.layout import METADATA, STORAGE_BY_SUFFIX, is_bag
from tdloc_ros.files.output import is_stream, refuse_other_folder
from tdloc_ros.files.run import SOUND_FILE
from tdloc_ros.files.streams import MOUNTS_FILE, STREAMS, TRACK
from tdloc_ros.model.errors import InputError

_READ_FROM_A_FOLDER = (
    METADATA,
    MOUNTS_FILE,
    SOUND_FILE,
    *(stream.file for stream in STREAMS.values() if stream is not TRACK),
)


def refuse_to_clobber(output: Path, inputs: Iterable[Path], force: bool) -> None:
    """Raise `InputError` unless `output` may be written."""
    if is_stream(output):
        return
    for source in inputs:
        if source.exists() and _would_change(output, source):
            raise InputError(f"writing {output} would change the input {source}; name another output")
    refuse_other_folder(output)
    if not force and output.exists() and (any(output.iterdir()) if output.is_dir() else output.stat().st_size):
        raise InputError(f"{output} exists; name another output, or replace it with --force")


def _would_change(output: Path, source: Path) -> bool:
    if output.exists() and (output.samefile(source) or output.resolve() in source.resolve().parents):
        return True
    folder = source.parent if source.name == METADATA else source
    if output.resolve().parent != folder.resolve():
        return False
    # A storage file put in a bag's folder would be read as one of its parts.
    joins_bag = is_bag(folder) and (output.suffix.lower() in STORAGE_BY_SUFFIX or is_bag(output))
    return joins_bag or (output.exists() and output.resolve().name in _READ_FROM_A_FOLDER)
