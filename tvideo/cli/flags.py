"""The flags that commands share. Their values stay text: `Options` parses and checks them."""

from collections.abc import Callable
from typing import Any, get_args

import click

from tvideo.options import MethodName

Decorator = Callable[[Any], Any]


def _text(flag: str, metavar: str, meaning: str, **more: Any) -> Decorator:
    return click.option(flag, metavar=metavar, help=meaning, **more)


def _switch(flag: str, meaning: str, *names: str) -> Decorator:
    return click.option(flag, *names, is_flag=True, help=meaning)


def _together(*flags: Decorator) -> Decorator:
    def decorate(command: Any) -> Any:
        for flag in reversed(flags):
            command = flag(command)
        return command

    return decorate


_KERNELS = "gaussian:SIGMA[,RADIUS], disk:RADIUS, motion:LENGTH,ANGLE, none, or a kernel file."

blur = _text(
    "--blur", "SPEC", f"auto (default), motion (along the flow), {_KERNELS}", default="auto"
)
shutter = _text("--shutter", "DEGREES", "180 exposes half of each frame (default: estimated).")
named_blur = _text("--blur", "SPEC", _KERNELS, required=True)
axes = _text("--axes", "ORDER", "Layout of a bare array, such as tyxc or cyx.")
salvage = _switch("--salvage", "Keep the readable frames of a damaged or cut-off recording.")
overwrite = _switch("--overwrite", "Replace the target, once the new one is complete.")
skip_existing = _switch("--skip-existing", "Succeed at once if the target is finished already.")
quiet = _switch("--quiet", "Show no progress.")
progress = _together(quiet, _text("--progress", "json", "Write only JSON lines to stderr."))
plan = _text("--plan", "FILE.json", "Take the analysis from what `estimate --json` printed.")
region = _text("--region", "X,Y,W,H", "Work only on this part of the frame, in pixels.")
at = _text("--at", "TIME", "The moment, in seconds or as [HH:]MM:SS.mmm.", default="0")
scale = _text("--scale", "N", "Enlarge the picture so many times, up to 8.", default="1")
to = _text("--to", "FOLDER", "The folder or URL for the results.", required=True)
as_json = _switch("--json", "Print JSON.", "as_json")
report = _text("--report", "FILE.json", "Write what was chosen and how it converged.")
seed = _text("--seed", "N", "Seed of the noise (default: 0).")

model = _together(
    _text("--channel-mix", "A,B,C", "First column of the circulant blur across channels."),
    _text("--frame-mix", "W,...", "Blur across frames, centred."),
    _text("--boundary", "NAME", "open (default), reflect (default of gmres), zero or periodic."),
    _text("--noise", "SIGMA", "Standard deviation of the noise, such as 2/255."),
    _text("--relative-noise", "NU", "Or the noise's norm over the blurred video's."),
)
method = _together(
    _text(
        "--method",
        "NAME",
        f"One of {', '.join(get_args(MethodName))} (default: learned; adaptive for a measurement).",
    ),
    _text("--strength", "S", "Above 1 sharper, below 1 smoother than the automatic choice."),
    _text("--effort", "LEVEL", "Time against quality: fast, normal (default) or best."),
    _text("--restart", "M", "GMRES: steps in a cycle."),
    _text("--cycles", "K", "GMRES: run this many cycles (default: stop at the noise level)."),
    _text("--model", "FILE.onnx", "Run your own network from RGB to RGB, in place of a method."),
    _text("--device", "NAME", "Where ONNX Runtime runs it, such as cuda (default: cpu)."),
)
part = _together(
    _text("--frames", "A:B", "Only frames A up to B, counted from 0."),
    _text("--start", "TIME", "Or only the frames from this time on: seconds or [HH:]MM:SS.mmm."),
    _text("--end", "TIME", "And only those before this time."),
    axes,
    salvage,
)
encoding = _together(
    _text("--codec", "NAME", "Video encoder, as ffmpeg spells it (ffv1 is lossless)."),
    _text("--crf", "N", "Encoder quality; lower is better (default: visually lossless)."),
    _text("--preset", "NAME", "Encoder speed, such as veryfast."),
    _text("--dtype", "TYPE", "uint8, uint16, float32 or float64, for a store, .npy or TIFF."),
)
cluster = _together(
    _text("--workers", "N", "Start a local cluster of N processes (default: threads)."),
    _text("--scheduler", "ADDRESS", "Use a running Dask cluster: its address or scheduler file."),
    _text("--memory", "SIZE", "The job's budget on this machine, such as 4GB."),
)
running = _together(
    cluster, _text("--chunks", "T,Y,X", "Frames, rows and columns of a block (default: planned).")
)
idle_chunks = _text("--chunks", "T,Y,X", "Has no effect, but scripts give it.", hidden=True)
scratch = _text("--scratch", "PATH", "Checkpoints of golub-kahan and gmres (default: by TARGET).")
