"""Conversion between other axis layouts and (time, channel, y, x).

A layout is a string with a letter for each axis: t, c, y, x, or "-" for one of length 1.
"""

import re
from collections.abc import Sequence
from typing import Any

from tvideo.errors import InputError
from tvideo.frames.base import Shape, Tile
from tvideo.media.labels import DIMS
from tvideo.media.video import Video
from tvideo.spelling import flag

CANONICAL = "tcyx"
_NAMES = {
    "t": "t time times frame frames timestamp step",
    "c": "c ch channel channels band bands color colour colors colours rgb rgba s wavelength",
    "y": "y row rows height h lat latitude line lines",
    "x": "x col cols column columns width w lon longitude",
}
_LETTERS = {name: letter for letter, names in _NAMES.items() for name in names.split()}
_COLOUR_NAMES = set(_NAMES["c"].split()) - {"band", "bands", "wavelength"}


def layout_of(shape: Sequence[int], axes: str | None, names: Sequence[Any] | None = None) -> str:
    """Return the layout that the user gave, or that the axes' names or sizes suggest."""
    if axes is not None:
        return _given(shape, axes)
    letters = [_LETTERS.get(str(name).lower(), "?") for name in names or ()]
    if set(letters) - {"?"}:
        return _completed(shape, letters)
    if len(shape) == 3:
        return "yxc" if shape[2] in (3, 4) else "tyx"
    if len(shape) in (2, 4):
        return "yx" if len(shape) == 2 else "tyxc"
    raise InputError(
        f"An array of shape {tuple(shape)} is no picture or video; "
        "give (y, x), (y, x, channel), (time, y, x) or (time, y, x, channel)."
    )


def _given(shape: Sequence[int], axes: str) -> str:
    words = re.findall(r"\w+", axes.lower())
    layout = "".join(_LETTERS.get(w, "?") for w in (words[0] if len(words) == 1 else words))
    distinct = set(layout)
    if not (len(layout) == len(distinct) == len(shape) and {"y", "x"} <= distinct <= set("tcyx")):
        raise InputError(
            f"{flag('axes', axes)} does not fit an array of shape {tuple(shape)}; "
            "give one of t, c, y and x for each axis, such as tyxc."
        )
    return layout


def _completed(shape: Sequence[int], letters: list[str]) -> str:
    """Give axes with unknown names, such as z, the roles that are still free."""
    for axis, letter in enumerate(letters):
        if letter in letters[:axis]:
            letters[axis] = "?"
        elif letter in "tc" and shape[axis] == 1:
            letters[axis] = "-"
    unknown = [axis for axis, letter in enumerate(letters) if letter == "?" and shape[axis] > 1]
    colour = [axis for axis in unknown if shape[axis] in (3, 4)]
    free = [letter for letter in "xytc" if letter not in letters]
    if "c" in free and colour and (len(unknown) == len(free) or colour[-1] == len(shape) - 1):
        letters[colour[-1]] = "c"
        unknown.remove(colour[-1])
        free.remove("c")
    for letter in free:
        if unknown:
            letters[unknown.pop(-1 if letter in "xy" else 0)] = letter
    if unknown or not {"y", "x"} <= set(letters):
        raise InputError(
            f"The axes of an array of shape {tuple(shape)} are not time, channel, y and x; "
            f"select one plane of any other axis, or name them with {flag('axes')}."
        )
    return "".join(letters).replace("?", "-")


def are_separate(layout: str, names: Sequence[Any] | None) -> bool:
    """Return whether the axis that serves as channels has a name that does not mean colour."""
    if "c" not in layout or not names or not any(str(n).lower() in _LETTERS for n in names):
        return False
    return str(names[layout.index("c")]).lower() not in _COLOUR_NAMES


def canonical_names(layout: str, names: Sequence[Any]) -> dict[Any, str | None]:
    """Return what each named axis is called in a video, or None for one that is dropped."""
    called = dict(zip(CANONICAL, DIMS, strict=True))
    return {name: called.get(letter) for name, letter in zip(names, layout, strict=True)}


def canonical_shape(shape: Sequence[int], layout: str) -> Shape:
    t, c, y, x = (int(shape[layout.index(a)]) if a in layout else 1 for a in CANONICAL)
    return t, c, y, x


def region(layout: str, span: slice, tile: Tile) -> tuple[slice, ...]:
    parts = {"t": span, "y": tile[0], "x": tile[1]}
    return tuple(parts.get(letter, slice(None)) for letter in layout)


def rearranged(array: Any, layout: str, wanted: str = CANONICAL) -> Any:
    """Return a view of an array in the layout `wanted`. Added and dropped axes have length 1."""
    kept = [letter for letter in layout if letter in wanted and letter != "-"]
    array = array[tuple(slice(None) if letter in kept else 0 for letter in layout)]
    array = array.transpose([kept.index(letter) for letter in wanted if letter in kept])
    return array[tuple(slice(None) if letter in kept else None for letter in wanted)]


def bare_layout(video: Video) -> str:
    """Return the layout of the array that `video` came from if it still fits, else "tyxc"."""
    layout, (count, channels, _, _) = video.info.axes, video.frames.shape
    fits = layout and (count == 1 or "t" in layout) and (channels == 1 or "c" in layout)
    return layout if layout and fits else "tyxc"


def like_source(array: Any, video: Video) -> Any:
    """Rearrange a (time, channel, y, x) array to the layout that `video` came from."""
    return rearranged(array, CANONICAL, bare_layout(video))
