"""Restoring many videos on one scheduler."""

import os
import threading
from collections import Counter
from collections.abc import Iterable
from concurrent.futures import ThreadPoolExecutor, as_completed
from contextlib import suppress
from contextvars import copy_context
from dataclasses import dataclass, replace
from pathlib import Path as LocalPath
from time import monotonic
from typing import Literal, Unpack

from tvideo.api.keywords import BatchOptions, public
from tvideo.errors import InputError, TooLittleMemoryError, TVideoError, redact
from tvideo.media.kernels import BlurSpec, parse_blur
from tvideo.methods.report import Report
from tvideo.options import Options
from tvideo.pipeline.footage import search_in
from tvideo.pipeline.job import Path, is_finished
from tvideo.pipeline.listing import batch_jobs
from tvideo.pipeline.outputs import SmallFile
from tvideo.pipeline.restore_file import CrowdedError, restore_to
from tvideo.plain import to_json
from tvideo.runtime.cluster import scheduler_for
from tvideo.runtime.memory import PROCESS_BYTES, Budget
from tvideo.runtime.progress import (
    Event,
    JsonLines,
    Listener,
    current_listener,
    progress_bar,
    reporting,
    say,
)
from tvideo.storage.failures import writing
from tvideo.storage.location import Location

# One short clip cannot keep the workers busy, so files up to this size run side by side, each with
# a share of this process's memory. That need only hold codecs if workers do the work.
_SHORT_BYTES, _MOST_AT_ONCE = 32_000_000, 16
_LEAST_SHARE, _LEAST_SHARE_BESIDE_WORKERS = 600_000_000, 250_000_000


@dataclass(frozen=True)
class Outcome:
    """What became of one source: its `report` if it was restored, or the `error` if it failed."""

    source: str
    target: str
    status: Literal["restored", "skipped", "failed"]
    error: str | None = None
    report: Report | None = None

    def __str__(self) -> str:
        detail = self.error or self.report or "The target is finished."
        return f"{self.source}: {self.status}. {detail}"


@dataclass(frozen=True)
class Summary:
    """What became of a batch: whether no source failed, the counts, and each source's `Outcome`."""

    ok: bool
    restored: int
    skipped: int
    failed: int
    seconds: float
    files: tuple[Outcome, ...]

    def __str__(self) -> str:
        counts = f"{self.restored} restored, {self.skipped} skipped, {self.failed} failed."
        return "\n".join([*(str(each) for each in self.files if each.error), counts])


@public
def batch(
    sources: Path | Iterable[Path],
    to: Path,
    blur: BlurSpec = "auto",
    *,
    report: Path | None = None,
    **options: Unpack[BatchOptions],
) -> Summary:
    """Restore many videos, each to a file of its name, as ``tvideo batch`` does.

    Finished targets are skipped, unfinished ones are resumed, and a source that fails does not
    stop the others.

    Parameters
    ----------
    sources : path, URL or list of them
        Files, folders, storage prefixes, and patterns such as "takes/**/*.mp4".
    to : path or URL
        The folder for the results.
    blur : str, path or array, default "auto"
        As for `restore`.
    report : path or URL, optional
        A file for the summary, as JSON. Each run of the batch replaces it.

    Returns
    -------
    Summary
        `ok` says whether no source failed, and `files` what became of each.

    Raises
    ------
    InputError
        If an argument is wrong, a pattern matches nothing, or two sources would get one name.

    Examples
    --------
    >>> import numpy as np
    >>> import tvideo
    >>> np.save("take1.npy", np.random.default_rng(0).random((2, 32, 48, 3)))
    >>> print(tvideo.batch("take*.npy", "restored", "disk:1", method="adaptive", quiet=True))
    1 restored, 0 skipped, 0 failed.
    """
    checked, began, folder = Options.from_keywords(options), monotonic(), Location.of(to)
    jobs = batch_jobs([sources] if isinstance(sources, str | os.PathLike) else sources, folder)
    if not search_in(blur):  # a wrong blur would fail every source
        parse_blur(blur, replace(checked, channel_mix=None), 1)
    if folder.is_local:
        with writing(folder, InputError):
            LocalPath(folder.text).mkdir(parents=True, exist_ok=True)
    record = None
    if report:
        replaces = checked.overwrite or _is_summary(Location.of(report))
        record = SmallFile(report, replaces, blur, *(place.text for job in jobs for place in job))
    with scheduler_for(checked) as budget:
        files = _Batch(jobs, blur, checked, budget).run()
    counts = Counter(each.status for each in files)
    counted = counts["restored"], counts["skipped"], counts["failed"]
    summary = Summary(not counts["failed"], *counted, round(monotonic() - began, 2), files)
    if record:
        record.write(to_json(summary).encode() + b"\n")
    return summary


def _is_summary(file: Location) -> bool:
    """Return whether a file is the summary of an earlier run, and so may be replaced."""
    with suppress(OSError):
        return file.read_range(0, 9) == b'{\n  "ok":'
    return False


class _Batch:
    """The jobs of a batch, on the scheduler whose `budget` they share."""

    def __init__(
        self,
        jobs: list[tuple[Location, Location]],
        blur: BlurSpec,
        options: Options,
        budget: Budget,
    ) -> None:
        self._jobs, self._blur, self._stopping = jobs, blur, threading.Event()
        self._free = (
            budget.limit - PROCESS_BYTES - budget.local_workers * (budget.worker_limit or 0)
        )
        share = _LEAST_SHARE_BESIDE_WORKERS if budget.worker_limit else _LEAST_SHARE
        self._at_once = max(min(budget.threads + 1, self._free // share, _MOST_AT_ONCE), 1)
        self._options = replace(options, workers=None, scheduler=None, skip_existing=False)

    def run(self) -> tuple[Outcome, ...]:
        outcomes: dict[int, Outcome] = {}
        numbers, quiet = range(len(self._jobs)), self._options.quiet
        with progress_bar("Batch", len(numbers), quiet=quiet, unit="files") as bar:

            def note(number: int, outcome: Outcome | None) -> None:
                if outcome:
                    outcomes[number] = outcome
                    say(str(outcome), quiet=quiet)
                    bar.update()

            for number, (source, target) in enumerate(self._jobs):
                if not self._options.overwrite and is_finished(target.text, self._options):
                    note(number, Outcome(str(source), str(target), "skipped"))
            waiting = [number for number in numbers if number not in outcomes]
            at_once = min(self._at_once, len(waiting))
            with ThreadPoolExecutor(self._at_once, "tvideo-batch") as pool:
                started = {
                    pool.submit(copy_context().run, self._restored, number, at_once): number
                    for number in (waiting if at_once > 1 else ())
                }
                try:
                    for future in as_completed(started):
                        note(started[future], future.result())
                except BaseException:
                    self._stopping.set()
                    pool.shutdown(cancel_futures=True)
                    raise
            for number in (number for number in numbers if number not in outcomes):
                note(number, self._restored(number, 1))
        return tuple(outcomes[number] for number in numbers)

    def _restored(self, number: int, at_once: int) -> Outcome | None:
        """Run a job as one of `at_once`. Return None if it should have the machine to itself."""
        source, target = self._jobs[number]
        outcome, is_shared = Outcome(str(source), str(target), "restored"), at_once > 1
        memory, quiet = PROCESS_BYTES + self._free // at_once, self._options.quiet or is_shared
        options = replace(self._options, memory=memory, quiet=quiet)
        try:
            if is_shared and not _is_short(source):
                return None
            with reporting(self._listener(source, is_shared), quiet=quiet):
                report = restore_to(
                    source.text, target.text, self._blur, options, shares_memory=is_shared
                )
            return replace(outcome, report=report)
        except Exception as error:  # a fault in one file must not stop the others
            if is_shared and isinstance(error, TooLittleMemoryError | CrowdedError):
                return None
            cause = str(error) if isinstance(error, TVideoError) else repr(error)
            return replace(outcome, status="failed", error=redact(cause))

    def _listener(self, source: Location, is_shared: bool) -> Listener:
        outer = current_listener()
        relay = _Relay(outer, str(source), self._stopping)
        return (
            JsonLines(source=str(source))
            if isinstance(outer, JsonLines) and not is_shared
            else relay
        )


@dataclass(frozen=True)
class _Relay:
    """Passes a job's events on with the name of its source, and stops it when the batch stops."""

    listener: Listener | None
    source: str
    stopping: threading.Event

    def __call__(self, event: Event) -> None:
        if self.stopping.is_set():
            raise KeyboardInterrupt
        if self.listener:
            self.listener({**event, "source": self.source})


def _is_short(source: Location) -> bool:
    with suppress(OSError):
        return not source.is_folder() and source.size() <= _SHORT_BYTES
    return False
