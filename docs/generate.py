"""`make docs`: rewrite the API reference, and the tables of configuration.md, from the code."""

import re
from pathlib import Path

from docs.api_pages import FOLDER, api_pages
from sdr.config import load_config
from sdr.config.load import shipped_names
from sdr.config.template import key_tables
from sdr.identity import Node

PAGE = Path(__file__).with_name("configuration.md")


def _shipped_table() -> str:
    lines = ["| Name | APs | AP antennas | CPU antennas | Streams | Users | Radios | Clock |"]
    lines.append("|---" * 8 + "|")
    for name in shipped_names():
        testbed = load_config(name)
        radio = testbed.radio_of(Node("ap", 1))
        kind = f"simulated, {testbed.sim.profile}" if radio.driver == "sim" else radio.driver
        sizes = (testbed.aps.count, testbed.aps.antennas, testbed.cpu.antennas, testbed.streams)
        cells = (f"`{name}`", *sizes, testbed.access.users, kind, radio.clock)
        lines.append(f"| {' | '.join(map(str, cells))} |")
    return "\n".join([*lines, ""])


def current_page() -> str:
    parts = {"shipped": _shipped_table(), "keys": key_tables()}
    return re.sub(
        r"<!-- (shipped|keys) -->.*?<!-- end -->",
        lambda found: f"<!-- {found[1]} -->\n\n{parts[found[1]]}\n<!-- end -->",
        PAGE.read_text(encoding="utf-8"),
        flags=re.DOTALL,
    )


def main() -> None:
    pages = {PAGE: current_page(), **api_pages()}
    FOLDER.mkdir(exist_ok=True)
    for stale in set(FOLDER.glob("*.md")) - set(pages):
        stale.unlink()
    for path, text in pages.items():
        if not path.exists() or path.read_text(encoding="utf-8") != text:
            path.write_text(text, encoding="utf-8")


if __name__ == "__main__":
    main()
