import os

import pytest

import freesde as fs
from freesde._files import atomic_write


def test_an_interrupted_write_leaves_the_old_file_and_no_litter(tmp_path):
    target = tmp_path / "file"
    target.write_bytes(b"old")
    with pytest.raises(KeyboardInterrupt), atomic_write(target) as file:
        file.write(b"half")
        raise KeyboardInterrupt
    assert target.read_bytes() == b"old"
    assert list(tmp_path.iterdir()) == [target]


@pytest.mark.skipif(os.name != "posix", reason="needs links and modes")
def test_a_link_and_the_permissions_survive(tmp_path):
    target, link = tmp_path / "file", tmp_path / "link"
    target.touch(0o600)
    link.symlink_to(target)
    with atomic_write(link) as file:
        file.write(b"new")
    assert link.is_symlink()
    assert (target.read_bytes(), target.stat().st_mode & 0o777) == (b"new", 0o600)


@pytest.mark.parametrize("links", [True, False])
def test_without_replace_the_first_writer_wins(tmp_path, monkeypatch, links):
    def no_links(source, target):
        raise PermissionError

    if not links:
        monkeypatch.setattr(os, "link", no_links)
    target = tmp_path / "file"
    with pytest.raises(FileExistsError), atomic_write(target, replace=False) as slow:
        slow.write(b"second")
        with atomic_write(target, replace=False) as quick:
            quick.write(b"first")
    assert target.read_bytes() == b"first"
    assert list(tmp_path.iterdir()) == [target]


def test_bad_targets_are_refused(tmp_path):
    for target in (tmp_path, tmp_path / "missing" / "file", "", "a\0b", 3, None):
        with pytest.raises(fs.FreeSDEError), atomic_write(target):
            pass
    assert not list(tmp_path.iterdir())
