"""The demonstration: film a drawn scene, restore it, and show the difference."""

import json
import os
import shlex
from dataclasses import asdict
from pathlib import Path
from typing import Any

from tvideo.api.comparing import compare
from tvideo.api.files import open_video, save_video
from tvideo.api.keywords import public
from tvideo.api.restoring import restore_file
from tvideo.display import sheets
from tvideo.display.scene import draw_scene
from tvideo.errors import InputError
from tvideo.frames.pixels import to_float
from tvideo.options import Options
from tvideo.pipeline.outputs import SmallFile

_FRAMES, _SHUTTER = 24, 0.75
_SHOWN = (slice(None), slice(120, 350), slice(150, 570))
_FILES = ("sharp.mp4", "blurred.mp4", "restored.mp4", "before-after.png", "figures.json")


@public
def demo(
    folder: str | os.PathLike[str] = "tvideo-demo", *, overwrite: bool = False, quiet: bool = False
) -> str:
    """Film a drawn scene with a shaking camera and restore it, as ``tvideo demo`` does.

    Parameters
    ----------
    folder : path, default "tvideo-demo"
        Gets three videos, a before-and-after picture and the figures.

    Returns
    -------
    str
        A summary of the figures.

    Raises
    ------
    InputError
        If the folder cannot be made, or holds those files already without `overwrite`.

    Examples
    --------
    >>> import tvideo
    >>> print(tvideo.demo("street", quiet=True))  # doctest: +ELLIPSIS
    blurred:  SNR ...
    restored: SNR ...
    """
    options = Options.from_keywords({"overwrite": overwrite, "quiet": quiet})
    folder = Path(folder)
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"Cannot make {folder} ({error.strerror}); name another folder.") from None
    sharp, blurred, restored, picture, figures = (
        SmallFile(folder / name, options.overwrite) for name in _FILES
    )
    writing: dict[str, Any] = {"overwrite": options.overwrite, "quiet": options.quiet, "crf": 10}
    save_video(draw_scene(_FRAMES), sharp.path, **writing)
    save_video(draw_scene(_FRAMES, _SHUTTER), blurred.path, **writing)
    report = restore_file(blurred.path, restored.path, "auto", report=None, **writing)
    assert report is not None

    before, after = (compare(file.path, sharp.path, quiet=True) for file in (blurred, restored))
    measured = {"blurred": asdict(before), "restored": asdict(after), "report": asdict(report)}
    figures.write(json.dumps(measured, indent=2).encode())
    panels = [
        sheets.Panel(
            to_float(open_video(file.path)[_FRAMES // 2, *_SHOWN].values),
            [f"{name}: {score.psnr:.1f} dB"],
        )
        for file, name, score in ((blurred, "blurred", before), (restored, "restored", after))
    ]
    picture.write(sheets.sheet([panels]))
    again = ["tvideo", "preview", str(folder / _FILES[1]), str(folder / "peek.mp4")]
    return (
        f"blurred:  {before}\nrestored: {after}\n"
        f"Look at {folder / _FILES[3]} and the videos beside it. Then try:\n  {shlex.join(again)}"
    )
