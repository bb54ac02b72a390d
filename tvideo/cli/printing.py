"""Results as text."""

from typing import TYPE_CHECKING, Any

import click

from tvideo.errors import redact

if TYPE_CHECKING:
    from tvideo import Estimate


def tell(kind: str, text: str, *, as_json: bool) -> None:
    """Write a "message", "warning" or "error" to the standard error."""
    if as_json:
        from tvideo.runtime.progress import JsonLines

        JsonLines().message(redact(text), kind)
    else:
        click.echo(f"{kind.title()}: " * (kind != "message") + redact(text), err=True)


def json_of(record: Any) -> str:
    """Return a result as JSON. JSON has no infinity, so the PSNR of equal videos is null."""
    from tvideo.plain import to_json  # imports NumPy, which --help does not wait for

    return to_json(record)


def facts(values: dict[str, Any]) -> str:
    def shown(value: Any) -> str:
        if isinstance(value, dict):
            value = [f"{name}={text}" for name, text in value.items()]
        if isinstance(value, list):
            return ", ".join(map(str, value))
        if isinstance(value, float):
            return f"{value:.3f}".rstrip("0").rstrip(".")
        return "yes" if value is True else str(value)

    rows = [(name.replace("_", " "), shown(value)) for name, value in values.items() if value]
    # Tags are other people's text, and a terminal would obey their control characters.
    return _table([(name, "".join(filter(str.isprintable, text))) for name, text in rows])


def estimate(found: "Estimate") -> str:
    noise = f"{255 * found.noise:.2g}/255"
    if found.codec_noise > found.noise / 2:
        noise += ", much of it from compression"
    rows = [("blur", f"--blur {found.blur}")]
    if found.blur in ("auto", "motion"):
        rows += [("" if number else "shots", str(shot)) for number, shot in enumerate(found.shots)]
    else:
        scans = dict.fromkeys(str(shot.scan) for shot in found.shots)
        rows.append(("scan", "; ".join(scans)))
        rows.append(("confidence", f"{found.confidence:.0%}"))
        rows.append(("runners-up", "  ".join(found.runners_up) or "(no other fits)"))
    nothing = ["There is no blur to take out."] * (found.blur == "none" and not found.notes)
    return "\n".join([_table([*rows, ("noise", noise)]), *found.notes, *nothing])


def _table(rows: list[tuple[str, str]]) -> str:
    width = max(len(name) for name, _ in rows)
    return "\n".join(f"{name:{width}}  {text}" for name, text in rows)
