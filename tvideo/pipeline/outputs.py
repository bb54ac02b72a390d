"""Small files that a command writes beside its video: reports and sheets."""

import os
from pathlib import Path

from tvideo.errors import InputError, TVideoError
from tvideo.media.arrays import as_labelled
from tvideo.media.pictures.read import is_pattern, members
from tvideo.media.workspace import check_file_target
from tvideo.storage.atomic import draft_in
from tvideo.storage.location import Location


class SmallFile:
    """A file that is checked before the work, and appears whole after it."""

    def __init__(
        self, path: str | os.PathLike[str], overwrite: bool, *others: object, suffix: str = ""
    ) -> None:
        """`others` are what the job reads or writes besides; this file may be none of them."""
        if "://" in os.fspath(path):
            raise InputError(
                "A report or sheet is written on this machine; give a path, not a URL."
            )
        self._file, self._overwrite = Location.of(path).real, overwrite
        self.path = Path(self._file.text)
        if suffix and self._file.suffix != suffix:
            raise InputError(f"{path} would be a {suffix} file; end its name so.")
        for other in others:
            for place in _places(other):
                if self.path.is_relative_to(place.real.text) or place.holds(self._file):
                    raise InputError(f"{path} would overwrite {place}; name another file.")
        check_file_target(self._file, overwrite)
        trial = draft_in(self.path.parent)
        try:
            trial.touch()
            trial.unlink()
        except OSError as error:
            raise InputError(self._unwritable(error)) from None

    def write(self, content: bytes) -> None:
        check_file_target(self._file, self._overwrite)
        try:
            self._file.write(content)
        except OSError as error:
            raise TVideoError(self._unwritable(error)) from None

    def _unwritable(self, error: OSError) -> str:
        return f"Cannot write {self.path} ({error.strerror}); name a writable folder that exists."


def _places(given: object) -> list[Location]:
    """The local files and folders that an argument names."""
    if (labelled := as_labelled(given)) is not None:
        noted = labelled.attrs.get("tvideo")
        given = noted.get("source") if isinstance(noted, dict) else None
    if not isinstance(given, str | os.PathLike) or not os.fspath(given):
        return []
    place = Location.of(given)
    if not place.is_local:
        return []
    is_sequence = place.is_folder() or (is_pattern(place) and not place.exists())
    return [place, *(members(place) if is_sequence else ())]
