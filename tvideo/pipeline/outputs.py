"""Small files that a command writes beside its video: reports and sheets."""

import os
from pathlib import Path

from tvideo.errors import InputError
from tvideo.media.arrays import as_labelled
from tvideo.media.movie.pipe import is_pipe
from tvideo.media.pictures.read import is_pattern, members
from tvideo.media.workspace import check_file_target
from tvideo.storage.atomic import draft_in
from tvideo.storage.failures import cause_of, writing
from tvideo.storage.location import Location


class SmallFile:
    """A file that is checked before the work, and appears whole after it."""

    def __init__(
        self, path: str | os.PathLike[str], overwrite: bool, *others: object, suffix: str = ""
    ) -> None:
        """Check that the file can be written, and is none of the job's `others` files."""
        if Location.of(path).is_web or is_pipe(path):
            raise InputError(f"{Location.of(path).name} cannot be written there; name a file.")
        self._file, self._overwrite = Location.of(path).real, overwrite
        self.path, path = Path(self._file.text), str(Location.of(path))
        if suffix and self._file.suffix != suffix:
            raise InputError(f"{path} would be a {suffix} file; end its name so.")
        for other in others:
            for place in _places(other):
                is_inside = self._file.is_local and self.path.is_relative_to(place.real.text)
                if is_inside or place.holds(self._file):
                    raise InputError(f"{path} would overwrite {place}; name another file.")
        with writing(self._file, InputError):
            check_file_target(self._file, overwrite)
            trial = self._file.parent / draft_in(Path()).name
            try:
                trial.write(b"")
            except (FileNotFoundError, NotADirectoryError, PermissionError) as error:
                raise InputError(
                    f"Cannot write {path} ({cause_of(error)}); name a writable folder that exists."
                ) from None
            trial.remove()

    def write(self, content: bytes) -> None:
        with writing(self._file):
            check_file_target(self._file, self._overwrite)
            self._file.write(content)


def _places(given: object) -> list[Location]:
    """Return the files and folders that an argument names."""
    if (labelled := as_labelled(given)) is not None:
        noted = labelled.attrs.get("tvideo")
        given = noted.get("source") if isinstance(noted, dict) else None
    if not isinstance(given, str | os.PathLike) or not os.fspath(given):
        return []
    place = Location.of(given)
    if not place.is_local:
        return [place]
    is_sequence = place.is_folder() or (is_pattern(place) and not place.exists())
    return [place, *(members(place) if is_sequence else ())]
