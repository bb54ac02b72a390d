"""The commands. The API is imported on first use, so that --help does not wait for it."""

from typing import Any

import click

import tvideo as api
from tvideo.cli import flags, printing


class _Command(click.Command):
    """A command that reads a name such as -take2.mp4 as a file, and not as an option."""

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        valued = {
            name
            for flag in self.params
            if isinstance(flag, click.Option) and not flag.is_flag
            for name in flag.opts
        }
        return super().parse_args(
            ctx,
            [
                f"./{word}" if _is_dashed_name(word) and before not in valued else word
                for before, word in zip(["", *args], args, strict=False)
            ],
        )


def _is_dashed_name(word: str) -> bool:
    return word.startswith("-") and not word.startswith("--") and "." in word


def _tell(line: str, options: dict[str, Any]) -> None:
    if not options["quiet"]:
        printing.tell("message", line, as_json=bool(options["progress"]))


@click.group(context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100})
@click.version_option(api.__version__, message="tvideo %(version)s")
def tvideo() -> None:
    """Take the blur out of video of any length, on a laptop or a Dask cluster.

    \b
      tvideo demo
      tvideo restore blurred.mp4 sharp.mp4
    """


tvideo.command_class = _Command


@tvideo.command()
@click.argument("source")
@click.argument("target")
@flags.blur
@flags.shutter
@flags.method
@flags.model
@flags.plan
@flags.part
@flags.region
@flags.encoding
@flags.running
@flags.scratch
@flags.report
@flags.overwrite
@flags.skip_existing
@flags.progress
def restore(source: str, target: str, blur: str, report: str | None, **options: Any) -> None:
    """Take the blur out of SOURCE and write TARGET.

    Blur and noise are estimated unless given. If it is interrupted, the same command resumes.
    """
    if done := api.restore_file(source, target, blur, report=report, **options):
        _tell(str(done), options)


@tvideo.command()
@click.argument("sources", metavar="SOURCE...", nargs=-1, required=True)
@flags.to
@flags.blur
@flags.shutter
@flags.method
@flags.model
@flags.part
@flags.region
@flags.encoding
@flags.running
@flags.scratch
@flags.as_json
@flags.report
@flags.overwrite
@flags.skip_existing
@flags.progress
def batch(sources: tuple[str, ...], to: str, blur: str, as_json: bool, **options: Any) -> int:
    """Restore many videos, each to a file of its name.

    A SOURCE is a file, a folder, a pattern or a storage prefix. Finished targets are skipped, and a
    source that fails does not stop the others. The status is 1 if any failed.
    """
    summary = api.batch(sources, to, blur, **options)
    click.echo(printing.json_of(summary) if as_json else summary)
    return 0 if summary.ok else 1


@tvideo.command()
@click.argument("source")
@click.argument("picture")
@flags.at
@flags.region
@flags.scale
@flags.blur
@flags.shutter
@flags.method
@flags.model
@flags.axes
@flags.salvage
@flags.cluster
@flags.report
@flags.overwrite
@flags.progress
def still(source: str, picture: str, at: str, blur: str, **options: Any) -> None:
    """Make the best PICTURE of one moment, from the frames around it.

    With --region it shows only that. With --method adaptive no network makes any pixel.
    The default --effort is best here.
    """
    api.still(source, picture, at, blur, **options)
    _tell(f"Wrote {picture}.", options)


@tvideo.command()
@click.argument("source")
@flags.as_json
@flags.part
@flags.region
@flags.cluster
@flags.idle_chunks
@flags.progress
def estimate(source: str, as_json: bool, **options: Any) -> None:
    """Find the blur and the noise of SOURCE."""
    found = api.estimate(source, **options)
    click.echo(printing.json_of(found) if as_json else printing.estimate(found))


@tvideo.command()
@click.argument("source")
@click.argument("sheet", metavar="TARGET")
@flags.blur
@flags.shutter
@flags.method
@flags.model
@flags.part
@flags.region
@flags.running
@flags.overwrite
@flags.progress
def preview(source: str, sheet: str, blur: str, **options: Any) -> None:
    """Try restore on a few seconds, and time it.

    A video TARGET gets the most blurred three seconds, before and after side by side. A .png gets
    a crop restored with several blur sizes and strengths.
    """
    api.preview(source, sheet, blur, **options)
    advice = " Give restore the options under the best picture."
    _tell(f"Wrote {sheet}." + advice * sheet.lower().endswith(".png"), options)


@tvideo.command()
@click.argument("source")
@click.argument("target")
@flags.named_blur
@flags.model
@flags.seed
@flags.part
@flags.encoding
@flags.running
@flags.overwrite
@flags.skip_existing
@flags.progress
def degrade(source: str, target: str, blur: str, **options: Any) -> None:
    """Blur SOURCE, add any noise asked for, and write TARGET."""
    api.degrade_file(source, target, blur, **options)


@tvideo.command()
@click.argument("source")
@click.argument("target")
@flags.part
@flags.encoding
@flags.running
@flags.overwrite
@flags.skip_existing
@flags.progress
def convert(source: str, target: str, **options: Any) -> None:
    """Write SOURCE in TARGET's format, such as a .zarr store."""
    api.convert(source, target, **options)


@tvideo.command()
@click.argument("result")
@click.argument("original")
@flags.as_json
@flags.part
@flags.running
@flags.progress
def compare(result: str, original: str, as_json: bool, **options: Any) -> None:
    """Measure RESULT against ORIGINAL: SNR, error, PSNR and SSIM."""
    measured = api.compare(result, original, **options)
    click.echo(printing.json_of(measured) if as_json else measured)


@tvideo.command()
@click.argument("source")
@flags.as_json
@flags.axes
@flags.salvage
def info(source: str, as_json: bool, **options: Any) -> None:
    """Print the size, timing, colour and streams of SOURCE."""
    facts = api.info(source, **options)
    click.echo(printing.json_of(facts) if as_json else printing.facts(facts))


@tvideo.command()
@click.argument("folder", default="tvideo-demo")
@flags.overwrite
@flags.quiet
def demo(folder: str, **options: Any) -> None:
    """Draw a scene, blur it and restore it, into FOLDER."""
    click.echo(api.demo(folder, **options))
