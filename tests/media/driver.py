"""A small stand-in for the job that moves frames from a source to a target."""

import dask

from tvideo.frames.base import cut, tiles_of
from tvideo.frames.pixels import to_dtype
from tvideo.media import open_source, open_target
from tvideo.options import Options


def pixels(video, span=None):
    frames = video.frames
    span = span or slice(0, frames.shape[0])
    return frames.blocks(span, [frames.whole_frame])[0].compute(scheduler="sync")


def pump(video, sink, chunks=(16, 4096, 4096), stop=None):
    chunks = next(iter(sink.earlier_blocks()), chunks)
    sink.start(chunks)
    tiles, done = tiles_of(video.frames.shape, chunks), sink.done
    with video.frames.in_order() as frames:
        for span in cut(video.frames.shape[0], chunks[0]):
            if stop is not None and span.start >= stop:
                return
            if span.stop > done:
                blocks = [dask.delayed(to_dtype)(b, sink.dtype) for b in frames.blocks(span, tiles)]
                staged = [sink.stager(span, *pair) for pair in zip(tiles, blocks, strict=True)]
                sink.commit(span, tiles, dask.compute(*staged))
    sink.finish()


def convert(source, target, *, chunks=(16, 4096, 4096), stop=None, job="job", dtype=None, **given):
    """Returns how many frames an earlier run had done."""
    options = Options(**given)
    video = open_source(source, frames=options.frames, axes=options.axes, salvage=options.salvage)
    with open_target(target, video, options, job=job, dtype=dtype or video.frames.dtype) as sink:
        done = sink.done
        pump(video, sink, chunks, stop)
    return done
