"""Putting a finished folder in a target's place, so that the old or the new is always whole."""

import os
import shutil
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from tvideo.storage.atomic import exchange, replacing
from tvideo.storage.location import Location, in_parallel


@dataclass(frozen=True)
class Move:
    """The move of the folder `new` to `target`.

    Where that takes several steps, `new` stays whole until the last, and the move can be run again
    after any of them.

    Attributes
    ----------
    index
        The name of the file that describes a folder. If there is one, `new` replaces all of
        `target`. If not, its files join those that are there.
    placeholder
        What `index` holds while object storage, which cannot rename, is being copied to.
    """

    new: Location
    target: Location
    index: str | None = None
    placeholder: str = ""

    def run(self, record: Callable[[], None] = lambda: None) -> None:
        """Move the folder. `record` is called first if the move cannot be done atomically."""
        if self.target.is_local and self._in_one_step():
            return
        record()
        if self.index is None:
            self._add_files()
        elif self.target.is_local:
            self._rename_twice()
        else:
            self._copy_over(self.index)

    def is_half_done(self) -> bool:
        """Return whether a recorded move was interrupted, leaving `new` the only whole result."""
        if not self.new.exists():
            return False
        if self.index is None or not self.target.exists():
            return True
        index = self.target / self.index
        return index.exists() and index.read() == self.placeholder.encode()

    def _in_one_step(self) -> bool:
        new, target = Path(self.new.text), Path(self.target.text)
        if not target.exists():
            new.rename(target)
            return True
        return self.index is not None and exchange(new, target)

    def _rename_twice(self) -> None:
        old, target = self.new.parent / "old", Path(self.target.text)
        old.remove()
        target.rename(old.text)
        try:
            Path(self.new.text).rename(target)
        except OSError:
            Path(old.text).rename(target)
            raise

    def _add_files(self) -> None:
        if not self.target.is_local:
            self._copy(self.new.names())
            return
        for file in Path(self.new.text).iterdir():
            with replacing(Path(self.target.text, file.name)) as draft:
                try:
                    os.link(file, draft)
                except OSError:  # not every file system has hard links
                    shutil.copyfile(file, draft)

    def _copy_over(self, index: str) -> None:
        """Replace the target by copying, on storage that cannot rename.

        Inner index files are removed first and written last, so that no reader finds a partial
        array.
        """

        def parted(folder: Location) -> tuple[list[str], list[str]]:
            names = [name for name in folder.sizes() if name != index]
            inner = [name for name in names if name.endswith(f"/{index}")]
            return inner, sorted(set(names) - set(inner))

        final, (indexes, contents) = (self.new / index).read(), parted(self.new)
        (self.target / index).write(self.placeholder.encode())
        for names in parted(self.target):
            in_parallel(Location.remove_file, [self.target / name for name in names])
        self._copy(contents)
        self._copy(indexes)
        (self.target / index).write(final)

    def _copy(self, names: list[str]) -> None:
        in_parallel(lambda name: (self.new / name).copy_to(self.target / name), names)
