"""The picture within a video: what is blurred, as opposed to alpha, bars and interlacing."""

from dataclasses import dataclass, replace

from tvideo.blur.model import Blur
from tvideo.estimation.bars import picture_area
from tvideo.frames.base import Frames, Tile
from tvideo.media import Video
from tvideo.options import Chunks
from tvideo.pipeline.views import Cropped, Fields, Pasted, Woven, field_blur
from tvideo.runtime.memory import BlockCost


@dataclass(frozen=True)
class Picture:
    video: Video
    area: Tile

    @classmethod
    def whole(cls, video: Video) -> "Picture":
        return cls(video, video.frames.whole_frame)

    @classmethod
    def inside_bars(cls, video: Video) -> "Picture":
        return cls(video, picture_area(video.frames, video.colours))

    @property
    def frames(self) -> Frames:
        frames = self.video.frames
        if self.is_cropped:
            frames = Cropped(frames, self.video.colours, self.area)
        return frames if self._first_row is None else Fields(frames, self._first_row)

    @property
    def is_cropped(self) -> bool:
        return self.video.info.has_alpha or self.area != self.video.frames.whole_frame

    def blur(self, blur: Blur) -> Blur:
        """The blur of the video's frames, as `frames` has it."""
        return blur if self._first_row is None else field_blur(blur)

    def put_back(self, frames: Frames, cost: BlockCost) -> tuple[Frames, BlockCost]:
        """A result of the shape of `frames` as one of the video's shape."""
        if self._first_row is None and not self.is_cropped:
            return frames, cost
        original, per_frame = self.video.frames, 1 if self._first_row is None else 2
        if self._first_row is not None:
            frames = Woven(frames, self._first_row, self.area[0].stop - self.area[0].start)
        if self.is_cropped:
            frames = Pasted(frames, original, self.area)
        copies = original.shape[1] * (original.dtype.itemsize + frames.dtype.itemsize)

        def peak_bytes(chunks: Chunks) -> float:
            count, rows, columns = chunks
            inner = cost.peak_bytes((count * per_frame, rows // per_frame + 1, columns))
            return inner + copies * count * rows * columns

        return frames, replace(cost, peak_bytes=peak_bytes)

    @property
    def _first_row(self) -> int | None:
        """The row of the area on which the earlier field starts."""
        order = self.video.info.interlaced
        if order is None or self.video.frames.shape[2] < 4:
            return None
        return (self.area[0].start + (order == "bff")) % 2
