"""Stamps that change with the content of files, and not with their mode, links or attributes."""

import hashlib
from collections.abc import Mapping
from pathlib import Path

from tvideo.storage.location import Location, digest

_HASHED_BYTES = 500e6  # reading this much adds about a second to a job
_SAMPLED_FILES, _SAMPLES, _SAMPLE_BYTES = 64, 64, 4096


def content_stamp(versions: Mapping[Location, str]) -> str:
    """Return one stamp for several files, given the `Location.version` of each.

    Remote files are known by those versions. Local files are hashed whole, or if they are too
    large for that, they are known by their sizes, their times of writing and samples of content.
    """
    files = sorted(versions, key=lambda file: file.text)
    if not all(file.is_local for file in files):
        return digest([(file.address, versions[file]) for file in files])
    names, facts = [file.address for file in files], [Path(file.text).stat() for file in files]
    if sum(each.st_size for each in facts) <= _HASHED_BYTES:
        return digest(names, [file.checksum() for file in files])
    sampled = files[:: max(len(files) // _SAMPLED_FILES, 1)]
    written = [(each.st_size, each.st_mtime_ns) for each in facts]
    return digest(names, written, [quick_stamp(file) for file in sampled])


def quick_stamp(file: Location) -> str:
    """Return a stamp of one file that takes few reads, and is the same on every machine."""
    if not file.is_local:
        return file.version()
    facts, samples = Path(file.text).stat(), hashlib.sha256()
    with Path(file.text).open("rb") as handle:
        for start in range(0, facts.st_size, max(facts.st_size // _SAMPLES, _SAMPLE_BYTES)):
            handle.seek(start)
            samples.update(handle.read(_SAMPLE_BYTES))
    return digest(facts.st_size, facts.st_mtime_ns, samples.hexdigest())
