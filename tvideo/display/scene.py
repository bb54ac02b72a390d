"""A synthetic moving scene with text and texture."""

import cv2
import numpy as np
from PIL import Image, ImageDraw, ImageFont
from scipy import ndimage

_SIZE = (640, 360)
_FINE = 2  # drawn larger and shrunk, for smooth edges and motion of half a pixel
_MARGIN = 60  # fine pixels around the view, for the camera to shake in
_PAN, _TRAM_SPEED = 9, 16  # fine pixels a frame
_INSTANTS = 11  # the number of moments that are averaged in one exposure
_WALLS = [(176, 92, 70), (206, 182, 140), (96, 118, 140), (150, 140, 128), (188, 132, 84)]
_SIGNS = ["BOOKS & MAPS", "BAKERY 1887", "TENSOR CAFE", "KRYLOV & SONS", "OPTICIAN"]


def draw_scene(count: int, shutter: float = 0) -> np.ndarray:
    """Return a street that a handheld camera pans along while a tram passes, as uint8 RGB.

    The light is averaged over an exposure that lasts the fraction `shutter` of each frame.
    """
    width, height = (_FINE * n + 2 * _MARGIN for n in _SIZE)
    street, tram = map(_light, (_street(width + _PAN * count, height), _tram()))

    def instant(time: float) -> np.ndarray:
        shake = 16 * np.sin(np.array([0.9, 0.6]) * time + [0, 1]) + 5 * np.sin(2.1 * time)
        corner = _MARGIN + shake + (_PAN * time, 0)
        seen = _view(street, corner)
        front = _view(tram, corner - (width - 560 + (_PAN - _TRAM_SPEED) * time, height - 265))
        return seen + front[..., 3:] * (front[..., :3] - seen)

    offsets = shutter * (np.arange(0.5, _INSTANTS) / _INSTANTS - 0.5) if shutter else np.zeros(1)
    exposed = (np.mean([instant(n + offset) for offset in offsets], axis=0) for n in range(count))
    return np.stack([(255 * np.sqrt(light)).round().astype(np.uint8) for light in exposed])


def _light(picture: Image.Image) -> np.ndarray:
    """Return linear light, taking gamma as 2, smooth enough to sample at the video's size."""
    return cv2.GaussianBlur((np.asarray(picture) / np.float32(255)) ** 2, (0, 0), 0.7)


def _view(layer: np.ndarray, corner: np.ndarray) -> np.ndarray:
    to_layer = np.column_stack([_FINE * np.eye(2), corner])
    return cv2.warpAffine(layer, to_layer, _SIZE, flags=cv2.INTER_LINEAR | cv2.WARP_INVERSE_MAP)


def _street(width: int, height: int) -> Image.Image:
    random = np.random.default_rng(1)
    sky = np.linspace((96, 150, 214), (226, 226, 216), height)[:, None].repeat(width, axis=1)
    clouds = ndimage.gaussian_filter(random.normal(size=(height, width)), (14, 40))
    street = Image.fromarray((sky + 900 * clouds[..., None]).clip(0, 240).astype(np.uint8))
    pen, ground = ImageDraw.Draw(street), height - 130
    for number, left in enumerate(range(-20, width, 272)):
        top = int(random.integers(50, 190))
        _house(pen, (left, top, left + 268, ground), number, random)
    pen.rectangle((0, ground, width, height), (62, 60, 62))
    for y in range(ground + 4, height, 14):
        for x in range(-int(random.integers(26)), width, 26):
            grey = int(random.integers(88, 140))
            pen.rounded_rectangle((x, y, x + 21, y + 10), 4, (grey, grey - 3, grey - 8))
    grain = ndimage.gaussian_filter(random.normal(size=(height, width)), 2)[..., None]
    return Image.fromarray((np.asarray(street) + 22 * grain).clip(8, 245).astype(np.uint8))


def _house(
    pen: ImageDraw.ImageDraw,
    box: tuple[int, int, int, int],
    number: int,
    random: np.random.Generator,
) -> None:
    left, top, right, ground = box
    wall, middle = np.array(_WALLS[number % len(_WALLS)]), (left + right) // 2
    pen.rectangle(box, tuple((0.7 * wall).astype(int)))
    for row, y in enumerate(range(top, ground - 10, 13)):
        for x in range(left - 15 * (row % 2), right, 30):
            shade = tuple((wall * random.uniform(0.88, 1.1)).astype(int))
            pen.rectangle((max(x, left), y, min(x + 26, right), y + 10), shade)
    for y in range(top + 26, ground - 290, 92):
        for x in range(left + 26, right - 50, 80):
            pen.rectangle((x, y, x + 54, y + 66), (232, 230, 220))
            for i, j in np.ndindex(3, 2):
                corner = (x + 5 + 24 * j, y + 5 + 20 * i)
                pen.rectangle((*corner, corner[0] + 19, corner[1] + 15), (38, 52, 72))
    pen.rectangle((left + 10, ground - 222, right - 10, ground - 172), (30, 48, 44))
    sign = _SIGNS[number % len(_SIGNS)]
    pen.text((middle, ground - 197), sign, (240, 222, 160), ImageFont.load_default(31), "mm")
    pen.rectangle((left + 22, ground - 162, right - 22, ground - 30), (228, 224, 210))
    notice = f"Open 9:30 to 18:00\nClosed on Mondays\nTel. 555 01{17 + 13 * number}"
    pen.text((middle, ground - 110), notice, (30, 30, 36), ImageFont.load_default(23), "mm")


def _tram() -> Image.Image:
    tram = Image.new("RGBA", (520, 190))
    pen = ImageDraw.Draw(tram)
    for x in (70, 130, 350, 410):
        pen.ellipse((x, 140, x + 46, 186), (24, 24, 26), (150, 150, 150), 4)
    pen.rounded_rectangle((0, 0, 519, 160), 26, (226, 176, 40))
    for x in range(24, 470, 80):
        pen.rounded_rectangle((x, 22, x + 66, 84), 8, (44, 62, 84), (240, 236, 220), 4)
    pen.text((260, 122), "28  HARBOUR via OLD TOWN", (40, 30, 20), ImageFont.load_default(32), "mm")
    return tram
