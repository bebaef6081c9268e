import errno
import os

import pytest

from graphfh import InputError
from graphfh.io.atomic import atomic_path, check_writable


def test_the_file_appears_only_at_the_end_with_the_usual_permissions(tmp_path, file):
    path = tmp_path / "out.csv.gz"
    with atomic_path(path) as temporary:
        temporary.write_text("new")
        assert temporary.name.endswith(".csv.gz") and not path.exists()
    assert path.read_text() == "new" and list(tmp_path.iterdir()) == [path]
    assert path.stat().st_mode == file("").stat().st_mode


@pytest.mark.parametrize(
    ("error", "seen"),
    [(OSError(errno.ENOSPC, "No space"), InputError), (KeyboardInterrupt(), KeyboardInterrupt)],
)
def test_a_failure_leaves_the_old_file_and_nothing_else(tmp_path, file, error, seen):
    path = file("old")
    with pytest.raises(seen), atomic_path(path) as temporary:
        temporary.write_text("new")
        raise error
    assert path.read_text() == "old" and list(tmp_path.iterdir()) == [path]


def test_a_link_is_written_through(tmp_path, file):
    path, link = file("old"), tmp_path / "link.csv"
    link.symlink_to(path)
    with atomic_path(link) as temporary:
        temporary.write_text("new")
    assert link.is_symlink() and path.read_text() == "new"


def test_unwritable_paths_are_refused_by_name(tmp_path):
    check_writable(tmp_path / "fine.csv")
    assert not list(tmp_path.iterdir())
    os.mkfifo(tmp_path / "pipe")
    for name, reason in [("no/out.csv", "does not exist"), ("", "folder"), ("pipe", "regular")]:
        with pytest.raises(InputError, match=f"{tmp_path / name}: .*{reason}"):
            check_writable(tmp_path / name)


def test_a_read_only_file_is_refused(file):
    (path := file("old")).chmod(0o444)
    with pytest.raises(InputError, match="read-only"):
        check_writable(path)


def test_a_private_file_stays_private_while_it_is_written_and_keeps_its_group(file):
    groups = {4242} if os.geteuid() == 0 else set(os.getgroups())
    group = max(groups - {os.getegid()}, default=os.getegid())
    os.chown(path := file("old"), -1, group)
    path.chmod(0o640)
    with atomic_path(path) as temporary:
        temporary.write_text("new")
        assert not temporary.stat().st_mode & 0o077
    assert (path.stat().st_mode & 0o777, path.stat().st_gid) == (0o640, group)
