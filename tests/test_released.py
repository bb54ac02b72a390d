"""The interface of version 0.1.0, which programs rely on. It may grow, and must not shrink."""

import inspect
import json
from dataclasses import fields
from pkgutil import resolve_name

import numpy as np
import pytest

import tvideo
from tvideo.cli.commands import tvideo as commands

# Each lambda has the released signature, less `**options`.
SIGNATURES = {
    "tvideo:compare": lambda result, original: ...,
    "tvideo:convert": lambda source, target: ...,
    "tvideo:degrade": lambda video, blur: ...,
    "tvideo:degrade_file": lambda source, target, blur: ...,
    "tvideo:demo": lambda folder="tvideo-demo", *, overwrite=False, quiet=False: ...,
    "tvideo:estimate": lambda source: ...,
    "tvideo:info": lambda source, *, axes=None: ...,
    "tvideo:open_video": lambda source, *, frames=None, axes=None, chunks=None: ...,
    "tvideo:preview": lambda source, sheet, blur="auto": ...,
    "tvideo:restore": lambda video, blur="auto": ...,
    "tvideo:restore_file": lambda source, target, blur="auto", *, report=None: ...,
    "tvideo:save_video": lambda video, target: ...,
    "tvideo:tprod": lambda a, b: ...,
    "tvideo:Report.to_json": lambda self: ...,
    "tvideo:Result.plot": lambda self: ...,
    "tvideo.algebra:bcirc": lambda a: ...,
    "tvideo.algebra:block": lambda rows: ...,
    "tvideo.algebra:combine": lambda tensors, weights: ...,
    "tvideo.algebra:diamond": lambda a, b, width=0: ...,
    "tvideo.algebra:fold": lambda matrix, depth: ...,
    "tvideo.algebra:identity": lambda size, depth, dtype=np.float64, *, chunks=None: ...,
    "tvideo.algebra:inner": lambda a, b: ...,
    "tvideo.algebra:inverse": lambda a: ...,
    "tvideo.algebra:norm": lambda a: ...,
    "tvideo.algebra:tprod": lambda a, b: ...,
    "tvideo.algebra:tqr": lambda a, *, full=False: ...,
    "tvideo.algebra:transpose": lambda a: ...,
    "tvideo.algebra:tsvd": lambda a, rank=None, *, full=False: ...,
    "tvideo.algebra:tubal_rank": lambda a, tolerance=None: ...,
    "tvideo.algebra:unfold": lambda a: ...,
    "tvideo.krylov:Operator.adjoint": lambda self, tensor: ...,
    "tvideo.krylov:Operator.apply": lambda self, tensor: ...,
    "tvideo.krylov:Operator.as_scipy": lambda self: ...,
    "tvideo.krylov:TProductOperator": lambda left, right=None, *, columns=None: ...,
    "tvideo.krylov:arnoldi": lambda operator, start, steps, *, callback=None: ...,
    "tvideo.krylov:gcv": lambda matrix, rhs, *, capped=True: ...,
    "tvideo.krylov:gmres": lambda operator, rhs, *, guess=None, restart=10, cycles=10, rule=None,
        rtol=1e-6, atol=0, callback=None: ...,
    "tvideo.krylov:golub_kahan": lambda operator, start, steps, *, callback=None: ...,
    "tvideo.krylov:golub_kahan_tikhonov": lambda operator, rhs, noise_norm, *, guess=None, eta=1.1,
        max_steps=500, weight_limits=(0, np.inf), callback=None: ...,
    "tvideo.krylov:l_curve": lambda matrix, rhs: ...,
    "tvideo.krylov:residual_bounds": lambda factorisation, weight: ...,
    "tvideo.blur.model:Blur": lambda kernel, boundary="open", channel_mix=None, frame_mix=None,
        name="kernel": ...,
    "tvideo.blur.operator:BlurOperator": lambda blur, shape: ...,
    "tvideo.blur.psf:disk": lambda radius: ...,
    "tvideo.blur.psf:gaussian": lambda sigma, radius=None: ...,
    "tvideo.blur.psf:motion": lambda length, degrees: ...,
}  # fmt: skip

BLUR_FOUND = "blur kind size angle confidence runners_up notes"
REPORT = (
    "method blur boundary strength estimate noise codec_noise noise_source path weight "
    "slice_weights steps residuals stopped curve shape picture"
)
FIELDS = {
    "tvideo:Comparison": "snr relative_error psnr ssim",
    "tvideo:Estimate": f"{BLUR_FOUND} noise codec_noise",
    "tvideo:Report": REPORT,
    "tvideo:Result": "video report kernel",
    "tvideo.krylov:Choice": "rule weight weights values",
    "tvideo.krylov:Factorisation": "left right matrix norm steps residuals stopped",
    "tvideo.krylov:Result": "solution steps weight residuals stopped choice",
    "tvideo.krylov:Step": "steps weight residual",
}
STOPS = "CONVERGED WEIGHT_LIMIT BREAKDOWN ZERO_RHS BOUND_ABOVE_DATA OUT_OF_STEPS STAGNATED"
INFO = (
    "frames width height channels dtype bit_depth fps rate variable_rate duration pixel_aspect "
    "container codec pixel_format bit_rate has_alpha interlaced colour_matrix colour_range "
    "colour_primaries colour_transfer audio subtitles chapters tags"
)

MODEL = "blur channel-mix frame-mix boundary noise relative-noise"
METHOD = "method strength restart cycles"
RUNNING = "frames axes workers scheduler memory chunks quiet"
WRITING = "codec crf preset overwrite"
COMMANDS = {  # the arguments, and the flags
    "restore": ("source target", f"{MODEL} {METHOD} {RUNNING} {WRITING} scratch report"),
    "estimate": ("source", f"json {RUNNING}"),
    "preview": ("source sheet", f"{MODEL} {METHOD} frames axes overwrite quiet"),
    "degrade": ("source target", f"{MODEL} {RUNNING} {WRITING} seed"),
    "convert": ("source target", f"{RUNNING} {WRITING}"),
    "compare": ("result original", f"json {RUNNING}"),
    "info": ("source", "json axes"),
    "demo": ("folder", "overwrite quiet"),
}

VIDEO = np.random.default_rng(0).random((2, 24, 24, 3))


@pytest.mark.parametrize("path", SIGNATURES)
def test_a_released_call_still_binds(path):
    now = dict(inspect.signature(resolve_name(path)).parameters)
    order = list(now)
    for place, (name, then) in enumerate(inspect.signature(SIGNATURES[path]).parameters.items()):
        parameter = now.pop(name)
        assert then.default in (then.empty, parameter.default)
        assert parameter.kind in (then.kind, then.POSITIONAL_OR_KEYWORD)
        assert then.kind == then.KEYWORD_ONLY or order[place] == name
    for added in now.values():
        assert added.default is not added.empty or added.kind == added.VAR_KEYWORD


@pytest.mark.filterwarnings("ignore::tvideo.TVideoWarning")
def test_every_released_option_is_accepted_even_where_it_has_no_effect():
    names = f"{MODEL} {METHOD} {RUNNING} {WRITING} scratch seed".replace("-", "_").split()
    options = dict.fromkeys(set(names) - {"blur"}) | {"crf": 20, "method": "tv"}
    assert tvideo.compare(VIDEO + 0.1, VIDEO, **options).psnr == pytest.approx(20)


@pytest.mark.parametrize("path", FIELDS)
def test_results_keep_their_fields(path):
    kind = resolve_name(path)
    assert set(FIELDS[path].split()) <= {*dir(kind), *(field.name for field in fields(kind))}


def test_errors_keep_their_kinds_and_stops_their_names():
    assert {tvideo.TVideoError, ValueError} <= set(tvideo.InputError.__mro__)
    assert issubclass(tvideo.TVideoWarning, UserWarning)
    assert set(STOPS.split()) <= set(tvideo.krylov.Stop.__members__)


@pytest.mark.parametrize("command", COMMANDS)
def test_commands_keep_their_arguments_and_flags(command):
    arguments, flags = COMMANDS[command]
    now = [name for parameter in commands.commands[command].params for name in parameter.opts]
    assert [name for name in now if not name.startswith("-")] == arguments.split()
    assert {f"--{flag}" for flag in flags.split()} <= set(now)


def test_json_keeps_its_keys():
    found = json.loads(tvideo.restore(VIDEO, method="adaptive").report.to_json())
    assert set(REPORT.split()) <= set(found)
    assert set(BLUR_FOUND.split()) <= set(found["estimate"])
    given = json.loads(tvideo.restore(VIDEO, "disk:1", method="gmres", cycles=1).report.to_json())
    assert {"rule", "weights", "values"} <= set(given["curve"])
    assert set(INFO.split()) <= set(tvideo.info(VIDEO))
