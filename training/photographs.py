"""The photographs that the networks are trained on. tvideo/networks/CREDITS.md names each."""

from pathlib import Path

import cv2
import numpy as np
import OpenEXR
from skimage import data

# From Debian's lomiri-wallpapers-16.04.
WALLPAPERS = (
    "aitzgorri_by_Aitzol_Berasategi.jpg",
    "friends_by_Aitzol_Berasategi.jpg",
    "life_by_Aitzol_Berasategi.jpg",
    "picosdeeuropa_by_Aitzol_Berasategi.jpg",
    "sunset_by_Aitzol_Berasategi.jpg",
    "Picture_0B_by_freespace.jpg",
    "Picture_1A_by_freespace.jpg",
    "Wine_by_Jakkub_Mede.jpg",
    "seeding_by_Clements_Engelhardt.jpg",
)
SAMPLES = "astronaut", "camera", "chelsea", "coffee", "rocket", "brick", "grass", "gravel"
GAMMA = 2.2
_WALLPAPER_SIDE = 800  # shrinking makes a photograph sharp and clean


def packaged_photographs(wallpapers: Path) -> dict[str, np.ndarray]:
    """Return scikit-image's samples and Debian's wallpapers by name, as float32 RGB."""
    found = {name: _as_colour(getattr(data, name)()) for name in SAMPLES}
    for name in WALLPAPERS:
        picture = cv2.imread(str(wallpapers / name), cv2.IMREAD_COLOR_RGB)
        if picture is None:
            raise SystemExit(
                f"{wallpapers / name} is missing. Install Debian's lomiri-wallpapers-16.04, "
                "or give its pictures' folder with --wallpapers."
            )
        scale = _WALLPAPER_SIDE / min(picture.shape[:2])
        found[name] = _as_colour(cv2.resize(picture, None, None, scale, scale, cv2.INTER_AREA))
    return found


def photographs_in(folder: Path) -> dict[str, np.ndarray]:
    """Return every picture in a folder by name. Those from OpenEXR files have values above 1."""
    found = {}
    for path in sorted(folder.glob("*")):
        if path.suffix == ".exr":
            found[path.name] = _from_linear_light(path)
        elif path.is_file() and cv2.haveImageReader(str(path)):
            found[path.name] = _as_colour(cv2.imread(str(path), cv2.IMREAD_COLOR_RGB))
    if not found:
        raise SystemExit(f"{folder} holds no photographs. tvideo/networks/CREDITS.md lists some.")
    return found


def _from_linear_light(path: Path) -> np.ndarray:
    channels = OpenEXR.File(str(path)).channels()
    light = np.nan_to_num((channels.get("RGB") or channels["RGBA"]).pixels[..., :3].astype("f4"))
    return (light / np.percentile(light, 92)).clip(0, 60).astype("f4") ** (1 / GAMMA)


def _as_colour(picture: np.ndarray) -> np.ndarray:
    return (picture if picture.ndim == 3 else np.dstack([picture] * 3)) / np.float32(255)
