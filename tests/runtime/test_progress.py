import sys

import pytest

from tvideo.runtime import progress


def count_to(total, quiet=False):
    with progress.progress_bar("Writing", total, quiet=quiet) as bar:
        for _ in range(total):
            bar.update()


def test_a_log_gets_a_plain_line_a_minute_with_the_time_left(capsys, monkeypatch):
    seconds = iter(range(10_000))
    monkeypatch.setattr(progress, "monotonic", lambda: next(seconds))
    count_to(3600)
    log = capsys.readouterr().err
    assert "\r" not in log
    assert 55 < len(log.splitlines()) < 70
    assert all(line.endswith(" left") for line in log.splitlines()[:-1])
    assert log.splitlines()[-1].startswith("Writing: 3600 of 3600 frames in 1:0")


def test_work_that_fails_is_not_logged_as_finished(capsys):
    with pytest.raises(KeyError), progress.progress_bar("Writing", 3, quiet=False):
        raise KeyError
    assert capsys.readouterr() == ("", "")


def test_a_terminal_gets_a_bar(capsys, monkeypatch):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    count_to(3)
    assert "\rWriting: 100%|" in capsys.readouterr().err


def test_a_notebook_gets_a_bar_that_is_not_painted_as_an_error(capsys, monkeypatch):
    monkeypatch.setattr(sys.stdout, "parent_header", {}, raising=False)
    count_to(3)
    out, err = capsys.readouterr()
    assert "\rWriting: 100%|" in out
    assert not err


@pytest.mark.parametrize("terminal", [True, False])
def test_quiet_shows_nothing(capsys, monkeypatch, terminal):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: terminal)
    count_to(3, quiet=True)
    assert capsys.readouterr() == ("", "")
