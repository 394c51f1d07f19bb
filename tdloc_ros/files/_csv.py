"""Read and write the streams of a run as CSV files."""

import pickle
from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack
from itertools import groupby
from operator import itemgetter
from pathlib import Path
from typing import Any, TextIO

from tdloc_ros.files._cells import stamp_cell
from tdloc_ros.files._rows import LAYOUTS
from tdloc_ros.files._spool import Counted, Spool
from tdloc_ros.files._streams import STREAMS, Item, Stream, Watch
from tdloc_ros.files._table import read_table
from tdloc_ros.files.output import atomic_output
from tdloc_ros.model.errors import InputError


def read_csv(path: Path, stream: Stream, watch: Watch) -> Iterator[Any]:
    """The file's items by time. The whole file is checked before this returns."""
    layout = LAYOUTS[stream]
    rows = (values for _, values in read_table(path, layout.columns))
    runs = ((stamp_ns, [row[1:] for row in run]) for stamp_ns, run in groupby(rows, itemgetter(0)))
    spool = Spool()
    count = spool.extend((stream.file, stamp_ns, pickle.dumps(run)) for stamp_ns, run in watch(runs))
    if not count:
        raise InputError(f"{path}: there are no rows of {stream.what} below the header")

    def items() -> Iterator[Item]:
        for stamp_ns, pieces in groupby(spool.in_order(stream.file), itemgetter(0)):
            yield from layout.to_items(stamp_ns, [row for _, run in pieces for row in pickle.loads(run)])

    return Counted(items(), count)


def write_csv(paths: Mapping[Stream, Path], items: Iterable[Item]) -> set[Stream]:
    """Write each item to the file of its stream. Of several files only those with items are made, and returned."""
    with ExitStack() as outputs, ExitStack() as handles:  # every file is closed before any is put in place
        files: dict[Stream, TextIO] = {}

        def start(stream: Stream) -> TextIO:
            temporary = outputs.enter_context(atomic_output(paths[stream]))
            files[stream] = handles.enter_context(temporary.open("a", encoding="utf-8"))  # "w" would undo `>>`
            print(*(column.name for column in LAYOUTS[stream].columns), sep=",", file=files[stream])
            return files[stream]

        for item in items:
            stream, stamp = STREAMS[type(item)], stamp_cell(item.stamp_ns)
            file = files.get(stream) or start(stream)
            file.writelines(f"{stamp},{','.join(row)}\n" for row in LAYOUTS[stream].to_rows(item))
        if not files and len(paths) == 1:
            start(*paths)
    return set(files)
