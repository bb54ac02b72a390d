"""One run: its source, scheduler and budget, and the writing of lazy frames to a target."""

import math
import os
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, replace
from functools import partial
from importlib import metadata
from typing import TYPE_CHECKING, Any, TypeAlias

import dask.array as da
import numpy as np
from dask.base import tokenize

from tvideo import media
from tvideo.errors import InputError, TooLittleMemoryError, TVideoWarning
from tvideo.frames.allocator import release_freed
from tvideo.frames.base import Frames
from tvideo.frames.derived import leaves
from tvideo.frames.yuv import SIDE, YuvFormat
from tvideo.media import Video
from tvideo.media.arrays import as_labelled
from tvideo.media.axes import CANONICAL, layout_of, rearranged
from tvideo.media.limits import TIMING_BYTES
from tvideo.media.movie.pipe import is_pipe, spooled_input
from tvideo.media.movie.write import MovieSink
from tvideo.media.pictures.write import StillSink
from tvideo.media.stored import select
from tvideo.media.watch import SourceChangedError, Watch, open_watched
from tvideo.media.workspace import Workspace
from tvideo.methods.model.network import UserModel, check_source, open_model
from tvideo.options import MethodName, Options
from tvideo.pipeline.room import refusing_too_large, too_little_memory
from tvideo.pipeline.saved import Saved
from tvideo.pipeline.selection import region_of, span_of, with_context
from tvideo.runtime.cluster import check_on_workers, complaint_of_workers, scheduler_for
from tvideo.runtime.memory import Budget
from tvideo.runtime.plan import Traffic, plan, warn_of_tiny_blocks
from tvideo.runtime.progress import say
from tvideo.runtime.routes import DecodedHere, Transfer
from tvideo.runtime.sink import ArraySink, Sink
from tvideo.runtime.tasks import Check, active_client
from tvideo.storage.failures import reading, writing
from tvideo.storage.location import Location
from tvideo.storage.scratch import Scratch

if TYPE_CHECKING:
    import xarray as xr

Path = str | os.PathLike[str]
Source: TypeAlias = "Path | np.ndarray | da.Array | xr.DataArray"


@dataclass(frozen=True)
class Job:
    """A source, and the means to work on it.

    Attributes
    ----------
    source
        As the caller gave it.
    whole, span, video
        The opened source, the frames of it that were asked for, and those as a video.
    decoder_bytes, encoder_bytes
        What has been taken off `budget` for the source's decoder and for the target.
    model
        The network that --model names.
    """

    source: Any
    whole: Video
    span: slice
    video: Video
    options: Options
    budget: Budget
    decoder_bytes: int
    watches: list[Watch] = field(default_factory=list)
    source_checks: list[Check] = field(default_factory=list)
    encoder_bytes: int = 0
    model: UserModel | None = None

    @property
    def method(self) -> MethodName:
        """The method to use. By default, measurements get one without a learned prior."""
        return self.options.method or ("adaptive" if self.video.is_measurement else "learned")

    @property
    def can_seek(self) -> bool:
        """Whether tasks can read any frames of the source without decoding all before them."""
        return not any(
            isinstance(leaf, DecodedHere) or media.unsplittable(leaf)
            for leaf in leaves(self.whole.frames)
        )

    @property
    def coded_as(self) -> YuvFormat | None:
        """The planar YUV in which the source's file holds its frames, if it does."""
        return next(iter(leaves(self.whole.frames))).coded_as

    def on(self, span: slice) -> "Job":
        """Return the same job for other frames of `whole`."""
        # The method is fixed first, because a part may not look like the whole.
        options = replace(self.options, method=self.method)
        return replace(self, span=span, video=select(self.whole, span), options=options)

    def too_little_memory(self, task_bytes: float) -> TooLittleMemoryError:
        """Return the error for an analysis that does not fit, naming enough for the whole job."""
        return too_little_memory(self.budget, self.whole.frames, task_bytes, self.model)

    def check_room_to_read(self) -> None:
        """Refuse to analyse a source of which this process cannot even decode one frame."""
        reading = self.whole.frames.cost.peak_bytes((1, 1, 1))
        budget = self.budget.less(-self.encoder_bytes)  # the encoder has not started yet
        if budget.worker_limit is None and not budget.holds(1, reading, 0):
            raise self.too_little_memory(reading)

    def check_sources(self, *, if_due: bool = False) -> None:
        for watch in self.watches:
            if watch.is_due or not if_due:
                watch.check()

    @contextmanager
    def target(self, path: Path, dtype: np.dtype, *recipe: object) -> Iterator["Target"]:
        """Check and lock a target. Unfinished work is resumed if `recipe` is the same too."""
        identity = None
        if self.video.fingerprint is not None:
            made_by = metadata.version("tvideo"), self.options.shaping_result(), *recipe
            model = self.model and self.model.network.sha256
            identity = tokenize(self.video.fingerprint, made_by, model)
        with media.open_target(path, self.video, self.options, job=identity, dtype=dtype) as sink:
            check_on_workers(sink.worker_check)
            if sink.done:
                count = self.video.frames.shape[0]
                say(f"Carrying on from frame {sink.done} of {count}", quiet=self.options.quiet)
            name = identity and tokenize(identity, sink.scratch)
            scratch = Scratch(self.options.scratch or sink.scratch, name)
            try:
                with _blaming_a_change(self):
                    budget = self.budget.less(sink.memory)
                    yield Target(
                        replace(self, budget=budget, encoder_bytes=sink.memory), sink, scratch
                    )
            except SourceChangedError:
                sink.work.give_up()
                scratch.remove()
                raise
            except InputError:
                if not sink.done:  # a job that is refused leaves nothing behind
                    Saved(sink.work.scratch).discard()
                raise

    def beside(self, source: Source, frames: slice | None) -> Frames:
        """Open a second source for the same run, and watch it for changes as well."""
        axes, salvage = self.options.axes, self.options.salvage
        source = spooled_input() if is_pipe(source) else source
        with refusing_too_large(self.options):
            video, watch = open_watched(source, frames=frames, axes=axes, salvage=salvage)
        self.watches.extend(filter(None, [watch]))
        reachable, checks = _reachable(video.frames, self.options.quiet)
        self.source_checks.extend(checks)
        return reachable

    def answer(self, frames: Frames, label: str) -> Any:
        """Return the result in the source's form and layout, lazily unless that was in memory."""
        source, labelled = self.source, as_labelled(self.source)
        pixels: Any
        if isinstance(source if labelled is None else labelled.data, np.ndarray):
            sink = ArraySink(frames.shape, frames.dtype)
            self.write(frames, sink, label)
            pixels = sink.array
        else:
            chunks = plan(
                frames.shape, frames.cost, self.budget, Traffic(), self.options.chunks
            ).chunks
            if isinstance(source, str | os.PathLike):
                return media.to_xarray(replace(self.video, frames=frames), chunks)
            pixels = frames.to_dask(chunks)
        if labelled is None:
            return media.like_source(pixels, self.video)
        layout = layout_of(source.shape, self.options.axes, source.dims)
        if "t" in layout:
            source = source.isel({source.dims[layout.index("t")]: self.span})
        return source.copy(data=rearranged(pixels, CANONICAL, layout)).drop_encoding()

    def write(self, frames: Frames, sink: Sink, label: str) -> None:
        """Plan the blocks and stream them to `sink`, as planar YUV if every step takes it."""
        sources = (
            each.source if isinstance(each, DecodedHere) else each for each in leaves(frames)
        )
        decoders, readers = sum(map(media.decoder_bytes, sources)), frames.cost.readers
        packed = sink.yuv and frames.as_yuv(sink.yuv)
        samples = packed.shape[1] / SIDE**2 if packed else frames.shape[1]
        read = max(math.prod(f.shape[1:]) * f.dtype.itemsize for f in leaves(packed or frames))
        decoded = readers * read / math.prod(frames.shape[2:]) * bool(decoders)
        transfer = Transfer(
            frames,
            packed or frames,
            sink,
            self.budget.less(decoders - self.decoder_bytes),
            Traffic(decoded, samples * sink.dtype.itemsize * sink.gathers),
            decoders,
            self.source_checks,
            label,
            self.options.quiet,
            partial(self.check_sources, if_due=True),
        )
        release_freed()  # what the analysis has freed would otherwise add to the peak
        transfer.run(self.options.chunks)


@dataclass(frozen=True)
class Target:
    job: Job
    sink: media.TargetSink
    scratch: Scratch

    @property
    def saved(self) -> Saved:
        """Where the job's analysis is kept until the target is finished."""
        return Saved(self.sink.work.scratch)

    @property
    def encodes(self) -> bool:
        """Whether the target is a video file or a picture, whose pixels pass through a codec."""
        return isinstance(self.sink, MovieSink | StillSink)

    def write(self, frames: Frames, label: str) -> None:
        self.job.write(frames, self.sink, label)
        self._let_sources_go()
        self.sink.finish()
        self.scratch.remove()

    def can_copy_source(self) -> bool:
        """Return whether the source's file itself is what the target asks for."""
        job, info = self.job, self.job.video.info
        asked = job.options.codec, job.options.crf, job.options.preset
        is_whole = job.video is job.whole and not job.options.salvage
        is_file = isinstance(job.source, str | os.PathLike) and info.container != "pictures"
        return bool(
            self.encodes
            and is_whole
            and is_file
            and asked == (None, None, None)
            and Location.of(job.source).suffix == self.sink.work.target.suffix
        )

    def copy_source(self) -> None:
        work, source = self.sink.work, Location.of(self.job.source)
        with writing(work.target):
            with reading(source):
                work.need_space(source.size())
            source.download(work.local / "copy")
            self._let_sources_go()
            work.publish(work.local / "copy")
            work.finish()

    def _let_sources_go(self) -> None:
        self.job.check_sources()
        self.job.watches.clear()  # a later change can no longer affect the result

    def forcing_rgb(self, frames: Frames, otherwise: str) -> tuple[str, ...]:
        """Return the stages that alone force a job from YUV to YUV to go through RGB.

        `otherwise` names the step that made `frames`, for a result that was stored as RGB.
        """
        yuv = self.sink.yuv
        if not yuv or not self.job.video.frames.as_yuv(yuv) or frames.as_yuv(yuv):
            return ()
        return frames.needing_rgb(yuv) or (otherwise,)


@contextmanager
def job_for(
    source: Source, options: Options, *, reads_neighbours: bool = False, at: float | None = None
) -> Iterator[Job]:
    """Open a source and the scheduler, for the frames that the options select or for one `at`."""

    def read(video: Video) -> slice:
        span = span_of(video, options, at)
        return with_context(span, video.frames.shape[0]) if reads_neighbours else span

    named = spooled_input() if is_pipe(source) else source
    with refusing_too_large(options):
        whole, watch = open_watched(named, read, axes=options.axes, salvage=options.salvage)
    span = span_of(whole, options, at)
    region_of(options, whole.frames.shape)  # refuses one that lies outside
    if options.chunks:
        warn_of_tiny_blocks(select(whole, span).frames.shape, options.chunks)
    decoder_bytes = media.decoder_bytes(whole.frames)
    with scheduler_for(options) as budget:
        frames, checks = _reachable(whole.frames, options.quiet)
        whole, watches = replace(whole, frames=frames), [watch] if watch else []
        video = select(whole, span)
        budget = budget.less(decoder_bytes + TIMING_BYTES * len(whole.times))
        job = Job(source, whole, span, video, options, budget, decoder_bytes, watches, checks)
        if options.model:
            check_source(video)
            job = replace(job, model=open_model(options.model, options.device))
        with _blaming_a_change(job):
            yield job
        job.check_sources()


def is_finished(target: Path, options: Options) -> bool:
    """Return whether a target exists whole and opens, and clear any leftover workspace."""
    place = Location.of(target)
    with suppress(InputError), warnings.catch_warnings():
        warnings.simplefilter("ignore", TVideoWarning)
        # If another file was opened, it is a replacement that is only half in place.
        if media.open_source(place.text, axes=options.axes).info.source == place.text:
            Workspace(place.real, None, overwrite=False).clear_if_published()
            return True
    return False


def skips(source: Source, target: Path, options: Options) -> bool:
    """Return whether --skip-existing applies to a job, and say so if it does."""
    if not options.skip_existing or is_pipe(target):
        return False
    if isinstance(source, str | os.PathLike) and Location.of(target).holds(Location.of(source)):
        return False  # the job goes ahead, to be refused as usual
    if is_done := is_finished(target, options):
        say(f"{Location.of(target)} is finished already.", quiet=options.quiet)
    return is_done


@contextmanager
def _blaming_a_change(job: Job) -> Iterator[None]:
    """Report a changed source in place of whatever error the change has caused."""
    try:
        yield
    except SourceChangedError:
        raise
    except Exception:
        with suppress(InputError):  # If the source is unreachable, the original error says so.
            job.check_sources()
        raise


def _reachable(frames: Frames, quiet: bool) -> tuple[Frames, list[Check]]:
    """Return a source's frames as tasks are to read them, and what a worker must pass to do so."""
    if not active_client() or (check := media.source_check(frames)) is None:
        return frames, []
    if not media.decoder_bytes(frames):
        check_on_workers(check)
    elif obstacle := media.unsplittable(frames) or complaint_of_workers(check):
        say(f"{obstacle} So this process decodes the video.", quiet=quiet)
        return DecodedHere(frames), []
    return frames, [check]
