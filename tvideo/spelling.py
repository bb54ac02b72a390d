"""Messages name options as their reader gives them: flags in the command, keywords in Python.

Every message is written with flags. `spelled` turns them into keywords unless the command is
running, and leaves alone whatever has been passed to `keep_verbatim`.
"""

import re
from collections.abc import Iterator
from contextlib import contextmanager

# A value is what follows a flag, less the sentence's punctuation.
_NUMBER = r"-?[\d:](?:[\w:,./-]*[\w:])?"
_GRAMMAR = "a|an|and|are|as|cannot|does|for|has|if|in|is|must|needs|on|only|or|the|to|was|with"
_NAME = rf"(?!(?:{_GRAMMAR})\b)\w(?:[\w:,.-]*\w)?"

_SWITCHES = ("overwrite", "quiet", "salvage")
_VALUES = {
    **dict.fromkeys((*_SWITCHES, "report", "scheduler", "scratch"), "(?!)"),
    **dict.fromkeys(("axes", "blur", "boundary", "codec", "dtype", "method", "preset"), _NAME),
    **dict.fromkeys(("channel-mix", "frame-mix", "noise", "relative-noise", "shutter"), _NUMBER),
    **dict.fromkeys(("chunks", "crf", "cycles", "frames", "memory", "restart"), _NUMBER),
    **dict.fromkeys(("seed", "strength", "workers"), _NUMBER),
}
_FLAG = re.compile(
    r"(?<![^\s(])--(?:"
    + "|".join(rf"{name}(?![\w-]|\.\w)(?: {value})?" for name, value in _VALUES.items())
    + ")"
)

_verbatim: set[str] = set()  # only text that could be taken for a flag, so next to nothing
_on_command_line = False


def keep_verbatim(text: str) -> None:
    """Note a user's own text, such as a path, so that no message changes it or a name in it."""
    if "--" in text:
        _verbatim.update(part for part in re.split(r"[/\\]", text) if _FLAG.search(part))


@contextmanager
def command_line() -> Iterator[None]:
    """Within this, messages keep their flags."""
    global _on_command_line
    before, _on_command_line = _on_command_line, True
    try:
        yield
    finally:
        _on_command_line = before


def spelled(message: str) -> str:
    """`message` for its reader: in Python, ``--method tv`` becomes ``method="tv"``."""
    if _on_command_line:
        return message
    kept = [
        range(*found.span())
        for text in tuple(_verbatim)
        for found in re.finditer(re.escape(text), message)
    ]

    def keyword(found: re.Match[str]) -> str:
        if any(found.start() in span for span in kept):
            return found[0]
        name, _, value = found[0][2:].partition(" ")
        name = name.replace("-", "_")
        if name in _SWITCHES and not message.startswith((" cannot", " has"), found.end()):
            return f"{name}=True"
        if not value:
            return f"`{name}`"
        return f"{name}={value}" if re.fullmatch(r"-?[\d.]+", value) else f'{name}="{value}"'

    return _FLAG.sub(keyword, message)
