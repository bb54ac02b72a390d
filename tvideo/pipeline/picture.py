"""The pictures within a video's frames: what is blurred, without alpha, bars and interlacing."""

from dataclasses import dataclass

import numpy as np

from tvideo.blur.model import Blur
from tvideo.estimation.interlacing import ScanType
from tvideo.estimation.shots import Shot
from tvideo.frames.base import Frames, Tile, extent
from tvideo.frames.derived import frame_range
from tvideo.media import Video
from tvideo.pipeline.views import Crop, MatchFields, Paste, SeparateFields, Weave, field_blur

_FEWEST_INTERLACED_ROWS = 4


def tagged_scan(video: Video) -> ScanType:
    """Return the scan type that a video's tags claim."""
    is_tall = video.frames.shape[2] >= _FEWEST_INTERLACED_ROWS
    return ScanType(video.info.interlaced if is_tall else None)


@dataclass(frozen=True)
class PictureView:
    """The first `colours` channels of `area` in `source`, as one frame for each moment filmed."""

    source: Frames
    colours: int
    area: Tile
    scan: ScanType

    @classmethod
    def whole(cls, video: Video) -> "PictureView":
        return cls(video.frames, video.colours, video.frames.whole_frame, tagged_scan(video))

    @classmethod
    def of_shot(cls, video: Video, shot: Shot) -> "PictureView":
        return cls(frame_range(video.frames, shot.span), video.colours, shot.area, shot.scan)

    @property
    def frames(self) -> Frames:
        frames = self.source
        if self._is_cropped:
            frames = Crop(self.area, self.colours if self._has_alpha else None)(frames)
        if self.scan.pulldown:
            return MatchFields(self._by_parity(self._matching_fields()))(frames)
        return SeparateFields(self._first_row)(frames) if self.scan.field_order else frames

    def put_back(self, frames: Frames, region: Tile | None = None) -> Frames:
        """Turn a result of the shape of `frames` into the source's, changed only in `region`."""
        if self.scan.pulldown:
            frames = MatchFields(self._by_parity(self.scan.pictures(self.source.shape[0])))(frames)
        elif self.scan.field_order:
            frames = Weave(self._first_row, extent(self.area[0]))(frames)
        if self._is_cropped or region:
            frames = Paste(self.area, frames.dtype, region)(self.source, frames)
        return frames

    def blur(self, blur: Blur) -> Blur:
        """Convert a blur of the source's frames to the blur of `frames`."""
        return field_blur(blur) if self.scan.field_order and not self.scan.pulldown else blur

    def times(self, times: np.ndarray) -> np.ndarray:
        """Return when each of `frames` was filmed, in units of their period, from source times."""
        if self.scan.pulldown:
            return np.arange(self.scan.pulldown.count("1"), dtype=float)
        period = float(np.median(np.diff(times))) if len(times) > 1 else 1.0
        fields = 2 if self.scan.field_order else 1
        return (fields * times[:, None] / (period or 1.0) + np.arange(fields)).ravel()

    @property
    def _has_alpha(self) -> bool:
        return self.colours < self.source.shape[1]

    @property
    def _is_cropped(self) -> bool:
        return self._has_alpha or self.area != self.source.whole_frame

    @property
    def _first_row(self) -> int:
        """The row of the area on which the earlier field starts."""
        return (self.area[0].start + (self.scan.field_order == "bff")) % 2

    def _by_parity(self, pairs: np.ndarray) -> np.ndarray:
        """Reorder pairs of an earlier and a later field into those of even and odd rows."""
        return pairs[:, ::-1] if self._first_row else pairs

    def _matching_fields(self) -> np.ndarray:
        """Return, for each picture of a film, the frames with its earlier and its later field."""
        shown = self.scan.pictures(self.source.shape[0])
        numbers = np.arange(len(shown))
        pairs = np.full((shown.max() + 1, 2), -1)
        pairs[shown[:, 0], 0], pairs[shown[:, 1], 1] = numbers, numbers
        is_whole = shown[:, 0] == shown[:, 1]
        pairs[shown[is_whole, 0]] = numbers[is_whole, None]
        return pairs
