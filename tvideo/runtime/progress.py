"""Progress and messages: a bar or plain lines for people, events and log records for programs."""

import json
import logging
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from time import monotonic
from typing import Any, Self, TextIO

from tqdm import tqdm

from tvideo.spelling import spelled

Event = dict[str, Any]
Listener = Callable[[Event], None]

# Log lines get rarer as a phase goes on. If the work reports nothing, a timer writes a line.
_FIRST_LINE_SECONDS, _LONGEST_GAP_SECONDS, _LONGEST_SILENCE_SECONDS = 10, 60, 75
_EVENT_SECONDS = 0.5
_logger = logging.getLogger("tvideo")


@dataclass
class _Audience:
    """The state of one call's reporting: its `listener`, if any, and the phases under way."""

    listener: Listener | None = None
    phases: list["Progress"] = field(default_factory=list)
    last_line: float = field(default_factory=monotonic)


_audience: ContextVar[_Audience | None] = ContextVar("audience", default=None)


class JsonLines:
    """The listener that writes each event to the standard error, where nothing else then goes."""

    def __init__(self, **common: Any) -> None:
        self._common = common

    def __call__(self, event: Event) -> None:
        sys.stderr.write(json.dumps({**event, **self._common}) + "\n")
        sys.stderr.flush()

    def message(self, text: str, phase: str = "message") -> None:
        self({"phase": phase, "done": 0, "total": 0, "message": text})


@contextmanager
def reporting(listener: Listener | str | None, *, quiet: bool) -> Iterator[None]:
    """Send this thread's events to a listener, or to stderr for "json", and log long silences."""
    if listener is None and _audience.get():  # a call within a call
        yield
        return
    audience = _Audience(JsonLines() if isinstance(listener, str) else listener)
    token, finished = _audience.set(audience), threading.Event()
    timer = threading.Thread(target=_break_silences, args=(audience, finished, quiet), daemon=True)
    timer.start()
    try:
        yield
    finally:
        finished.set()
        _audience.reset(token)


def current_listener() -> Listener | None:
    return (_audience.get() or _Audience()).listener


class Progress:
    """One phase of the work, of which `n` of `total` units are done."""

    def __init__(self, label: str, total: int | None, unit: str, done: int, quiet: bool) -> None:
        self.n = self._first = done
        self._label, self._total, self._unit, self._note = label, total, unit, ""
        self._audience, self._start = _audience.get() or _Audience(), monotonic()
        self._line_due: float = _FIRST_LINE_SECONDS
        self._event_due: float = 0
        is_shown = not (quiet or isinstance(self._audience.listener, JsonLines))
        self._bar = None
        if is_shown and _is_interactive():
            self._bar = tqdm(
                desc=label, total=total, initial=done, unit=f" {unit}", file=_channel()
            )
        self._is_quiet = quiet or self._bar is not None

    def __enter__(self) -> Self:
        self._audience.phases.append(self)
        self.update(0)
        return self

    def __exit__(self, error: type[BaseException] | None, *_: object) -> None:
        self._audience.phases.remove(self)
        if self._bar is not None:
            self._bar.close()
        if error is None:
            self.write_line()
            self.send_event()

    def update(self, n: int = 1) -> None:
        self.n += n
        if self._bar is not None:
            self._bar.update(n)
        elapsed = monotonic() - self._start
        if n and self.n == self._total:  # the final count is reported on exit
            return
        if elapsed >= self._line_due:
            self._line_due = elapsed + min(elapsed, _LONGEST_GAP_SECONDS)
            self.write_line()
        if elapsed >= self._event_due:
            self._event_due = elapsed + _EVENT_SECONDS
            self.send_event()

    def set_postfix_str(self, s: str, refresh: bool = False) -> None:
        self._note = f", {s}"
        if self._bar is not None:
            self._bar.set_postfix_str(s, refresh=refresh)

    def write_line(self) -> None:
        count = self.n if self._total is None else f"{self.n} of {self._total}"
        elapsed, left = self._times()
        line = f"{self._label}: {count} {self._unit} in {tqdm.format_interval(elapsed)}"
        line += f", about {tqdm.format_interval(left)} left" if left else ""
        _write(line + self._note, self._audience, self._is_quiet)

    def send_event(self) -> None:
        if listener := self._audience.listener:
            elapsed, left = self._times()
            event = {"phase": self._label.split()[0].lower(), "done": self.n, "total": self._total}
            event |= {"unit": self._unit, "seconds": round(elapsed, 1)}
            listener(event | {"seconds_left": left and round(left, 1)})

    def _times(self) -> tuple[float, float | None]:
        """Return the seconds so far, and those left at this run's pace if that is known."""
        elapsed, made = monotonic() - self._start, self.n - self._first
        return elapsed, elapsed / made * (self._total - self.n) if made and self._total else None


def progress_bar(
    label: str, total: int | None, *, quiet: bool, unit: str = "frames", done: int = 0
) -> Progress:
    """Return a phase to enter. The first word of its `label` names it in events."""
    return Progress(label, total, unit, done, quiet)


def say(line: str, *, quiet: bool) -> None:
    audience, line = _audience.get() or _Audience(), spelled(line)
    if isinstance(audience.listener, JsonLines) and not quiet:
        audience.listener.message(line)
    _write(line, audience, quiet)


def _write(line: str, audience: _Audience, quiet: bool) -> None:
    _logger.info("%s", line)
    if not (quiet or isinstance(audience.listener, JsonLines)):
        tqdm.write(line, file=_channel())
        audience.last_line = monotonic()


def _break_silences(audience: _Audience, finished: threading.Event, quiet: bool) -> None:
    began = monotonic()
    while not finished.wait(max(audience.last_line + _LONGEST_SILENCE_SECONDS - monotonic(), 0)):
        if monotonic() < audience.last_line + _LONGEST_SILENCE_SECONDS:
            continue
        phases = audience.phases[-1:]
        line = f"Still working after {tqdm.format_interval(monotonic() - began)}"
        if isinstance(audience.listener, JsonLines):
            phases[0].send_event() if phases else audience.listener.message(line)
        phases[0].write_line() if phases else _write(line, audience, quiet or _is_interactive())
        audience.last_line = monotonic()


def _in_notebook() -> bool:
    return hasattr(sys.stdout, "parent_header")


def _is_interactive() -> bool:
    return _in_notebook() or sys.stderr.isatty()


def _channel() -> TextIO:
    """Return the standard error, except in a notebook, which would show that as an error."""
    return sys.stdout if _in_notebook() else sys.stderr
