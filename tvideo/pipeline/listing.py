"""From files, folders, patterns and storage prefixes to the sources and targets of a batch."""

import glob
import os
from collections.abc import Iterable
from pathlib import PurePosixPath

from tvideo.errors import InputError
from tvideo.media.movie.encoders import CONTAINERS
from tvideo.media.movie.pipe import is_pipe
from tvideo.media.pictures.read import PICTURE_SUFFIXES, STILL_SUFFIXES
from tvideo.media.pictures.tiff import TIFF_SUFFIXES
from tvideo.media.workspace import SUFFIX
from tvideo.storage.failures import reading
from tvideo.storage.location import Location

_WRITTEN = {*CONTAINERS, *STILL_SUFFIXES, *TIFF_SUFFIXES, ".npy", ".zarr"}
_OTHER_MOVIES = ".3gp .asf .dv .flv .m2v .mod .mpeg .mpg .mxf .ogv .vob .wmv .y4m"
# This maps each suffix that is taken from a folder to the suffix of its target.
_SUFFIXES = {
    **dict.fromkeys(_OTHER_MOVIES.split(), ".mkv"),
    **dict.fromkeys((*PICTURE_SUFFIXES, ".ser"), ".tif"),
    **{suffix: suffix for suffix in _WRITTEN},
}


def batch_jobs(
    sources: Iterable[str | os.PathLike[str]], folder: Location
) -> list[tuple[Location, Location]]:
    """Return each source with its target in `folder`. One that is named twice counts once."""
    jobs: dict[str, Location] = {}
    for source in (source for given in sources for source in _expanded(given)):
        name, suffix = source.name, _SUFFIXES.get(source.suffix, ".mkv")
        if suffix != source.suffix:
            name = PurePosixPath(name).stem + suffix
        if jobs.setdefault(name, source).address != source.address:
            raise InputError(
                f"{jobs[name]} and {source} would both be written to {folder / name}; rename one, "
                "or run them in two batches."
            )
        if (folder / name).holds(source):
            raise InputError(f"{folder} holds the source {source.name}; name another folder.")
    if not jobs:
        raise InputError("There is no source; name files, folders or patterns.")
    return [(source, folder / name) for name, source in jobs.items()]


def _expanded(given: str | os.PathLike[str]) -> list[Location]:
    if not isinstance(given, str | os.PathLike) or is_pipe(given):
        raise InputError("The sources of a batch need names; give files, folders or patterns.")
    place = Location.of(given)
    if place.is_web:  # A web server cannot be listed, and the ? of a query is not a wildcard.
        return [place]
    with reading(place):
        if place.is_folder() and place.suffix != ".zarr":
            found, lack = [place / name for name in place.names()], "holds no video or picture"
        elif glob.has_magic(os.fspath(given)) and not place.exists():
            found, lack = _matching(place, os.fspath(given)), "matches no video or picture"
        else:
            return [place]
    usable = [each for each in found if each.suffix in _SUFFIXES and not each.name.startswith(".")]
    if not usable:
        raise InputError(f"{place} {lack}; check its spelling.")
    return sorted(usable, key=str)


def _matching(pattern: Location, given: str) -> list[Location]:
    # The pattern is used as given, so that the working folder's name is not taken for part of it.
    if pattern.is_local:
        names = glob.glob(os.path.expanduser(given), recursive=True)  # noqa: PTH111, PTH207
    else:
        prefix = pattern.text.removesuffix(pattern.path)
        names = [prefix + name for name in pattern.request(lambda fs, path: fs.glob(path))]
    return [Location.of(name) for name in names if f"{SUFFIX}/" not in name]
