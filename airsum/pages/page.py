"""Assembling the web page. Text from users enters it only as JSON, so it cannot inject HTML."""

import base64
import gzip
import hashlib
from importlib.resources import files
from string import Template

import msgspec

_SHARED = ("elements.js", "plots.js", "run.js")


def plotting_library() -> bytes:
    """plotly.js, as its Python package ships it."""
    return (files("plotly") / "package_data" / "plotly.min.js").read_bytes()


def monitor_page() -> bytes:
    return _page(("monitor.js",), "script-src 'self' {script}; connect-src 'self'", b"")


def report_page(content: object) -> bytes:
    """A self-contained page. plotly.js is compressed, or it would be most of the file."""
    library = base64.b64encode(gzip.compress(plotting_library(), 6, mtime=0))
    data = msgspec.json.encode(content).replace(b"<", rb"\u003c")
    payload = (
        b'<script id="library" type="application/gzip">%b</script>\n'
        b'<script id="content" type="application/json">%b</script>' % (library, data)
    )
    return _page(("compare.js", "sweep.js", "report.js"), "script-src blob: {script}", payload)


def _page(scripts: tuple[str, ...], sources: str, payload: bytes) -> bytes:
    script = "\n".join(_static(name) for name in (*_SHARED, *scripts))
    digest = base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()
    policy = (
        "default-src 'none'; style-src 'unsafe-inline'; img-src data: blob:; base-uri 'none'; "
        "form-action 'none'; " + sources.format(script=f"'sha256-{digest}'")
    )
    page = Template(_static("page.html")).substitute(
        policy=policy, style=_static("page.css"), payload=payload.decode(), script=script
    )
    return page.encode()


def _static(name: str) -> str:
    return (files(__package__) / "static" / name).read_text("utf-8")
