"""What `airsum doctor` reports, and how a driver adds to it.

Both hooks are optional and neither may transmit. The module that holds a driver's `open_radio`
may define `library_findings()`, for what can be checked without a radio. Its radios may define
`findings()`, which is called on an open one. Each returns an iterable of `Finding`.
"""

from dataclasses import dataclass, replace
from typing import Literal


@dataclass(frozen=True)
class Finding:
    check: str
    """A word or two, such as "reference"."""
    detail: str
    status: Literal["ok", "skipped", "warning", "failed"] = "ok"
    remedy: str = ""

    def warn_if(self, condition: bool, remedy: str) -> "Finding":
        return replace(self, status="warning", remedy=remedy) if condition else self


def failure(check: str, error: Exception) -> Finding:
    """Split an error into detail and remedy at its first semicolon outside parentheses.

    Parentheses quote a library's own message, which may have semicolons too.
    """
    message, depth = str(error), 0
    for index, character in enumerate(message):
        depth += (character == "(") - (character == ")")
        if character == ";" and depth <= 0:
            return Finding(check, message[:index], "failed", message[index + 1 :].strip())
    return Finding(check, message, "failed")
