"""The picture within a video: what is blurred, as opposed to alpha, bars and interlacing."""

from dataclasses import dataclass

from tvideo.blur.model import Blur
from tvideo.frames.base import Frames, Tile, extent
from tvideo.media import Video
from tvideo.pipeline.views import Crop, Paste, SeparateFields, Weave, field_blur


@dataclass(frozen=True)
class Picture:
    video: Video
    area: Tile

    @classmethod
    def whole(cls, video: Video) -> "Picture":
        return cls(video, video.frames.whole_frame)

    @property
    def per_frame(self) -> int:
        """How many of `frames` there are to each frame of the video."""
        return 1 if self._first_row is None else 2

    def span(self, span: slice) -> slice:
        """Return where a span of the video's frames lies in `frames`."""
        return slice(self.per_frame * span.start, self.per_frame * span.stop)

    @property
    def frames(self) -> Frames:
        frames = self.video.frames
        if self.is_cropped:
            frames = Crop(self.area, self.video.colours)(frames)
        return frames if self._first_row is None else SeparateFields(self._first_row)(frames)

    @property
    def is_cropped(self) -> bool:
        return self.video.info.has_alpha or self.area != self.video.frames.whole_frame

    def blur(self, blur: Blur) -> Blur:
        """The blur of the video's frames, as `frames` has it."""
        return blur if self._first_row is None else field_blur(blur)

    def put_back(self, frames: Frames) -> Frames:
        """Turn a result of the shape of `frames` into one of the video's shape."""
        if self._first_row is not None:
            frames = Weave(self._first_row, extent(self.area[0]))(frames)
        if self.is_cropped:
            frames = Paste(self.area, frames.dtype)(self.video.frames, frames)
        return frames

    @property
    def _first_row(self) -> int | None:
        """The row of the area on which the earlier field starts."""
        order = self.video.info.interlaced
        if order is None or self.video.frames.shape[2] < 4:
            return None
        return (self.area[0].start + (order == "bff")) % 2
