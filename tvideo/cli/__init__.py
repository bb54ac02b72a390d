"""The `tvideo` command: parses, calls the API, prints."""

import errno
import gc
import os
import signal
import sys
import warnings
from itertools import pairwise
from types import FrameType
from typing import Any

import click

from tvideo.cli.commands import tvideo
from tvideo.cli.printing import tell
from tvideo.errors import InputError, TVideoError, TVideoWarning
from tvideo.runtime.forking import prepare_workers
from tvideo.spelling import command_line

DONE, FAILED, UNUSABLE, INTERRUPTED = 0, 1, 2, 130


def main() -> None:
    """Run the console script, and exit with its status."""
    # Tasks fill the cores; idle BLAS threads would only spin and take memory.
    for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ.setdefault(name, "1")
    signal.signal(signal.SIGTERM, _interrupt)
    # A shell's `&` starts a command with SIGINT ignored.
    if signal.getsignal(signal.SIGINT) == signal.SIG_IGN:
        signal.signal(signal.SIGINT, _interrupt)
    if any(word.partition("=")[0] == "--workers" for word in sys.argv[1:]):
        prepare_workers()
    status = run(sys.argv[1:])
    gc.freeze()  # skips a last garbage collection over all that was imported
    sys.exit(status)


def run(arguments: list[str]) -> int:
    """Run one command, and return its exit status."""
    as_json = "--progress=json" in arguments or ("--progress", "json") in pairwise(arguments)

    def fail(message: str, status: int) -> int:
        tell("error", message, as_json=as_json)
        return status

    def warn(message: Warning | str, *_: Any, **__: Any) -> None:
        with command_line():  # it may come from another thread
            tell("warning", str(message), as_json=as_json)

    with warnings.catch_warnings(), command_line():
        warnings.simplefilter("default", TVideoWarning)
        warnings.showwarning = warn
        try:
            return tvideo.main(arguments, "tvideo", standalone_mode=False) or DONE
        except click.exceptions.NoArgsIsHelpError as error:
            error.show()
            return UNUSABLE
        except click.UsageError as error:
            command = error.ctx.command_path if error.ctx else "tvideo"
            return fail(f"{error.format_message()} See `{command} --help`.", UNUSABLE)
        except (click.Abort, KeyboardInterrupt):
            line = "Interrupted. The same command resumes from the finished work."
            tell("message", line, as_json=as_json)
            return INTERRUPTED
        except TVideoError as error:
            return fail(str(error), UNUSABLE if isinstance(error, InputError) else FAILED)
        except MemoryError:
            return fail("The machine ran out of memory; give a smaller --memory.", FAILED)
        except OSError as error:
            remedy = "free some space" if error.errno == errno.ENOSPC else "fix that"
            return fail(f"{error}; {remedy}, and run the same command again.", FAILED)


def _interrupt(_signal: int, _frame: FrameType | None) -> None:
    raise KeyboardInterrupt
