"""The parts of a page that needs no other file and no network. A text in it stays text."""

import base64
import hashlib
from collections.abc import Iterable, Sequence
from html import escape

_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_HEAD = """<!DOCTYPE html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<style>
body { font: 16px/1.45 system-ui, sans-serif; color: #1b1f23; background: white;
       max-width: 66rem; margin: 2rem auto; padding: 0 1rem; overflow-wrap: anywhere }
h2 { margin-top: 2.2rem; border-bottom: 1px solid #ccd }
img { width: 100% }
table { border-collapse: collapse; font-variant-numeric: tabular-nums; margin: 0.8rem 0 }
th, td { text-align: left; padding: 0.15rem 1.2rem 0.15rem 0; vertical-align: top;
         overflow-wrap: break-word }
th { border-bottom: 1px solid #ccd }
pre { background: #f3f4f6; padding: 0.7rem; white-space: pre-wrap }
.warning { background: #fff3cd; padding: 0.7rem }
.slicer:not([hidden]) { display: grid; grid-template-columns: 1fr 1fr; align-items: start;
                        gap: 0.3rem 1rem; border: 1px solid #ccd; padding: 0.8rem }
.slicer img { display: none }
.slicer label { grid-column: 1 / 3; display: grid; grid-template-columns: 9rem 1fr 11rem;
                gap: 1rem }
.slicer canvas { width: 100% }
.slicer .map { grid-row: span 3; cursor: crosshair }
.slider .stage, .slider .stage > img { position: relative; display: block }
.slider .frame img { position: absolute }
.slider label { display: grid; grid-template-columns: 3rem 1fr 20rem; gap: 1rem }
.fence img { display: none }
.fence canvas { width: 100%; border: 1px solid #ccd; cursor: grab; touch-action: none }
.fence label { display: grid; grid-template-columns: 7rem 1fr 6rem; gap: 1rem }
@media print { h2 { break-after: avoid } }
</style>
"""


def whole(title: str, parts: Iterable[str], script: str = "") -> str:
    """Return the page. The browser is told to run this one script, and no other."""
    policy, scripts = _POLICY, []
    if script:
        digest = base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()
        policy, scripts = f"{policy}; script-src 'sha256-{digest}'", [f"<script>{script}</script>"]
    lines = [
        f'{_HEAD}<meta http-equiv="Content-Security-Policy" content="{policy}">',
        *(tag("title", f"{title}: parert"), tag("h1", title), *parts, *scripts, "</html>\n"),
    ]
    # A file's name may hold bytes that are no text.
    return "\n".join(lines).encode(errors="replace").decode()


def warning(text: str) -> str:
    """Return a paragraph that stands out."""
    return f'<p class="warning">{escape(text)}</p>'


def tag(name: str, text: object) -> str:
    """Return an element that holds a text."""
    return f"<{name}>{escape(str(text))}</{name}>"


def items(texts: Iterable[str]) -> str:
    """Return a list of texts."""
    return f"<ul>{''.join(tag('li', text) for text in texts)}</ul>"


def table(head: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    """Return a table of texts, or nothing if it has no rows."""
    lines = ["".join(tag("td", value) for value in row) for row in rows]
    top = "".join(tag("th", name) for name in head)
    body = "".join(f"<tr>{line}</tr>" for line in (top, *lines) if line)
    return f"<table>{body}</table>" * bool(lines)


def image(content: bytes, description: str, style: str = "") -> str:
    """Return a PNG that lies within the page."""
    encoded = base64.b64encode(content).decode()
    styled = f' style="{style}"' * bool(style)
    return f'<img alt="{escape(description)}"{styled} src="data:image/png;base64,{encoded}">'
