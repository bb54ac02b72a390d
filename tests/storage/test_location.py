import pytest

from tvideo.storage.location import Location


@pytest.mark.parametrize(
    ("before", "after", "in_place"),
    [(40, 9, True), (9, 512, True), (9, 513, False), (513, 9, False), (600, 600, False)],
)
def test_only_what_a_kill_cannot_tear_is_rewritten_in_place(tmp_path, before, after, in_place):
    file, old, new = tmp_path / "record", "a" * before, "b" * after
    Location.of(file).rewrite(old)
    with file.open() as opened_before:
        Location.of(file).rewrite(new)
        assert opened_before.read().rstrip() == (new if in_place else old)
    assert file.read_text().rstrip() == new
