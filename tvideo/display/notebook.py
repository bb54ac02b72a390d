"""A restoration as HTML, for a notebook."""

import base64
import html
import io

import numpy as np

from tvideo.display import sheets
from tvideo.estimation.sampling import centre
from tvideo.frames.base import Frames, within
from tvideo.frames.pixels import to_float
from tvideo.methods.report import Report
from tvideo.pipeline.excerpt import most_blurred
from tvideo.pipeline.footage import Footage
from tvideo.pipeline.job import Job

_SHOWN_PIXELS = 640 * 360
_FEWEST_FRAMES, _MOST_FRAMES = 4, 24
_RESTORED_PIXELS = _MOST_FRAMES * 1920 * 1080  # larger frames get a shorter clip
_FRAME_MILLISECONDS = 20, 500  # browsers slow down anything faster
_MOST_SHOTS = 12
_FLEXIBLE = "flex:1 1 240px"


def result_html(
    report: Report, kernel: np.ndarray, job: Job, footage: Footage, restored: Frames
) -> str:
    """Show the most blurred frames before and after, the kernel, and a table of what was chosen."""
    figures = _before_and_after(job, footage, restored)
    if (side := max(kernel.shape)) > 1:
        square = np.pad(kernel, [((side - n) // 2,) * 2 for n in kernel.shape])
        picture = sheets.png(sheets.picture_of(square[None], square.max()))
        style = "width:96px;image-rendering:pixelated"
        figures.append(_figure(picture, "png", f"kernel, {side} px", style))
    rows = "".join(
        f'<tr><th>{name}</th><td style="text-align:left">{html.escape(text)}</td></tr>'
        for name, text in _facts(report).items()
        if text
    )
    strip = '<div style="display:flex;flex-wrap:wrap;gap:8px;max-width:1400px">'
    return f"<div>{strip}{''.join(figures)}</div><table>{rows}</table></div>"


def _before_and_after(job: Job, footage: Footage, restored: Frames) -> list[str]:
    video, (_, _, height, width) = job.video, restored.shape
    length = int(np.clip(_RESTORED_PIXELS // (height * width), _FEWEST_FRAMES, _MOST_FRAMES))
    span, tile = most_blurred(job, footage, job.span, length), centre(restored.shape, _SHOWN_PIXELS)
    before, after = (
        to_float(frames.blocks(within(span, job.span), [tile])[0].compute()[:, : video.colours])
        for frames in (video.frames, restored)
    )
    white = sheets.white_of(before)
    if len(before) == 1:
        return [
            _figure(sheets.png(sheets.picture_of(frames[0], white)), "png", caption, _FLEXIBLE)
            for frames, caption in ((before, "before"), (after, "after"))
        ]
    # One animation keeps both sides in step, and plays in front ends that lack a video codec.
    first, *rest = (
        sheets.picture_of(np.concatenate(pair, axis=2), white)
        for pair in zip(before, after, strict=True)
    )
    clip, duration = io.BytesIO(), int(np.clip(round(1000 / video.info.rate), *_FRAME_MILLISECONDS))
    first.save(clip, "WEBP", save_all=True, append_images=rest, duration=duration, quality=90)
    caption = f"frames {span.start}:{span.stop}, before (left) and after (right)"
    return [_figure(clip.getvalue(), "webp", caption, _FLEXIBLE)]


def _facts(report: Report) -> dict[str, str]:
    blur, (count, channels, height, width) = report.blur, report.shape
    shots = {}
    if report.estimate and blur not in ("auto", "motion"):
        blur += f" (estimated, confidence {report.estimate.confidence:.0%})"
    if len(report.shots) > 1 or report.blur in ("auto", "motion"):
        shots = {f"shot {n}": str(shot) for n, shot in enumerate(report.shots[:_MOST_SHOTS], 1)}
    more = len(report.shots) - _MOST_SHOTS
    return {
        "video": f"{count} frames of {width} x {height}, {channels} channels",
        "blur": blur,
        **shots,
        "more shots": f"{more}, in report.shots" * (more > 0),
        "left": " ".join(dict.fromkeys(why for shot in report.shots for why in shot.left)),
        "noise": f"{255 * report.noise:.2g}/255 ({report.noise_source})",
        "method": f"{report.method}, {report.boundary} boundary, strength {report.strength:g}",
        "weight": f"{report.weight:.3g}" if report.weight else "",
        "steps": f"{report.steps}: {report.stopped}",
        "notes": " ".join(report.estimate.notes) if report.estimate else "",
    }


def _figure(picture: bytes, kind: str, caption: str, style: str) -> str:
    content = base64.b64encode(picture).decode()
    return (
        f'<figure style="margin:0;{style}"><img alt="{caption}" style="width:100%" '
        f'src="data:image/{kind};base64,{content}"><figcaption>{caption}</figcaption></figure>'
    )
