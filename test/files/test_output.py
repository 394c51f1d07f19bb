import pytest

from tdloc_ros.files.output import atomic_output
from tdloc_ros.model.errors import InputError


def write(path, text, then_raise=None):
    with atomic_output(path) as temporary:
        temporary.write_text(text)
        if then_raise:
            raise then_raise


@pytest.mark.parametrize("failure", [ValueError, KeyboardInterrupt])
def test_a_failure_leaves_the_old_file_and_nothing_else(saved, tmp_path, failure):
    path = saved("old")
    for target in (path, tmp_path / "new/deeper/track.csv"):
        with pytest.raises(failure):
            write(target, "half", failure)
    assert list(tmp_path.iterdir()) == [path]
    assert path.read_text() == "old"


def test_a_replaced_file_keeps_its_mode_and_links_to_it(saved, tmp_path):
    path, link = saved("old"), tmp_path / "link"
    path.chmod(0o640)
    link.symlink_to(path)
    write(link, "new")
    assert (path.read_text(), path.stat().st_mode & 0o777, link.is_symlink()) == ("new", 0o640, True)


def test_a_folder_with_more_than_a_bag_in_it_is_never_replaced(saved, tmp_path):
    files = [saved("", name) for name in ("metadata.yaml", "run_0.db3", "notes.txt")]
    with pytest.raises(InputError, match="folder with other files"):
        write(tmp_path, "new")
    assert all(file.exists() for file in files)


def test_a_place_that_cannot_be_written_is_named(saved):
    with pytest.raises(InputError, match=r"cannot write in .*table\.csv"):
        write(saved("") / "track.csv", "new")
