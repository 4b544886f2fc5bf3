"""What `airsum calibrate` does once its arguments are read, and what it prints."""

import logging
import math
from collections import defaultdict
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

import msgspec
from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from calibration.measure.protocol import name_of
from calibration.routines.verdicts import Verdict
from sdr.config import Testbed, override
from sdr.control.base import Hub
from sdr.control.factory import open_hub
from sdr.errors import InputError, RunError
from sdr.host.text import print_json, printable
from sdr.identity import CPU, Node
from sdr.nodes.calibration_service.cpu import open_session
from sdr.payloads.cellfree.payload import CellFree
from sdr.radio import Radio, open_radio
from sim_backend.threads import with_simulated_aps

_log = logging.getLogger(__name__)

_TONE_S = 10.0
_COLUMNS = {
    "rx_gain_db": ("RX gain, dB", "g"),
    "noise_dbfs": ("Noise, dBFS", ".0f"),
    "headroom_db": ("Headroom, dB", ".0f"),
    "backoff_db": ("Back-off, dB", ".0f"),
    "lo_leakage_dbc": ("LO leakage, dBc", ".1f"),
    "dc_offset_dbfs": ("DC offset, dBFS", ".1f"),
    "tx_image_dbc": ("TX image, dBc", ".1f"),
    "rx_image_dbc": ("RX image, dBc", ".1f"),
    "latency_samples": ("TX to RX, samples", ".3f"),
    "chain_delay_samples": ("Chains' delay, samples", ".3f"),
    "offset_ppm": ("Offset from the CPU, ppm", "z.4f"),
    "misfit_db": ("Uplink against downlink, dB", ".1f"),
    "full_scale_dbm": ("Full scale, dBm", ".1f"),
}


def run_calibration(
    testbed: Testbed,
    routines: Collection[str],
    meters: Mapping[int, float | None],
    *,
    lab: bool,
    json: bool,
) -> None:
    """`meters` holds each radio's reading, or None for one that is to send its tone."""
    nodes = (CPU, *(Node("ap", ap) for ap in testbed.aps.ids))
    joins_lab = lab or any(testbed.radio_of(node).driver != "sim" for node in nodes)
    if testbed.control.link == "air":
        if joins_lab:
            raise InputError(
                "control.link is air, but a calibration sends no beacons to carry its messages; "
                "give this command and every AP --set control.link=network. What it stores also "
                "holds for runs by air"
            )
        _log.info("a calibration sends no beacons, so it uses control.link=network")
        testbed = override(testbed, {"control.link": "network"})
    console = Console(markup=False, highlight=False, quiet=json)
    verdicts: list[Verdict] = []
    aps = testbed.aps.ids if routines else [radio for radio in meters if radio]

    def take(batch: list[Verdict]) -> None:
        verdicts.extend(batch)
        if batch:
            _print_table(console, batch)

    def be_cpu(radio: Radio, hub: Hub) -> bool:
        simulated = radio.capabilities.simulated
        kind = "simulated" if simulated else "real"
        _log.info("calibrating %s, on %s radios", testbed.name, kind)
        with open_session(testbed, radio, hub, aps) as session:
            if readings := {r: dbm for r, dbm in meters.items() if dbm is not None}:
                take(session.take_readings(readings))
            for batch in session.run(routines):
                take(batch)
            for sender in [r for r in meters if r not in readings]:
                if problem := session.send_tone(sender, _TONE_S):
                    take([Verdict("power", sender, problem=problem)])
                else:
                    node = _key_of(sender)
                    _log.info("to store what the meter showed, use --meter %s=DBM", node)
        return simulated

    if joins_lab:
        with open_hub(testbed) as hub, open_radio(testbed, CPU) as radio:
            simulated = be_cpu(radio, hub)
    else:
        simulated = with_simulated_aps(testbed, CellFree(testbed), be_cpu)

    failed = [verdict for verdict in verdicts if verdict.problem]
    if json:
        results = [_as_json(verdict) for verdict in verdicts]
        print_json({"passed": not failed, "simulated": simulated, "results": results})
    if files := [verdict.file for verdict in verdicts if verdict.file]:
        place = str(Path(files[0]).parent.parent) + " on each host" * (lab or not simulated)
        closing = f"\n{len(files)} of {len(verdicts)} passed, and are stored in {place}"
        closing += "\n" + _when_applied(testbed, simulated)
        console.print(printable(closing), soft_wrap=True)
    if failed:
        first = failed[0]
        raise RunError(
            f"{len(failed)} of {len(verdicts)} failed, and their files are as they were; "
            f"first {first.routine} for {name_of(first.radio)}: {first.problem}"
        )


def _when_applied(testbed: Testbed, simulated: bool) -> str:
    if not testbed.calibration.apply:
        return "Runs will ignore them until calibration.apply is true."
    where = (
        "with this calibration.directory"
        if testbed.calibration.directory
        else "from the same folder"
    )
    seed = f" and seed ({testbed.seed})" * simulated
    return f"Runs {where} apply them, given the same config{seed}."


def _key_of(radio: int) -> str:
    return (Node("ap", radio) if radio else CPU).key


def _as_json(verdict: Verdict) -> dict[str, Any]:
    return {
        "routine": verdict.routine,
        "node": _key_of(verdict.radio),
        "passed": not verdict.problem,
        "problem": verdict.problem,
        "advice": verdict.advice,
        "before": {reading.key: reading.before for reading in verdict.readings},
        "after": {reading.key: reading.after for reading in verdict.readings},
        "result": msgspec.to_builtins(verdict.result),
        "file": verdict.file or None,
    }


def _print_table(console: Console, verdicts: list[Verdict]) -> None:
    keys = list(dict.fromkeys(reading.key for v in verdicts for reading in v.readings))
    table = Table(verdicts[0].routine, box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for key in keys:
        table.add_column(_COLUMNS[key][0], justify="right")
    table.add_column("")
    remarks = defaultdict(list)
    for verdict in verdicts:
        cells = [
            " -> ".join(_number(value, _COLUMNS[r.key][1]) for value in (r.before, r.after))
            for r in verdict.readings
        ]
        outcome = Text("FAIL", "bold red") if verdict.problem else Text("pass", "green")
        table.add_row(name_of(verdict.radio), *cells or [""] * len(keys), outcome)
        for remark in filter(None, (verdict.problem, verdict.advice)):
            remarks[remark].append(name_of(verdict.radio))
    console.print("", table)
    for remark, names in remarks.items():
        console.print(printable(f"{', '.join(names)}: {remark}"), soft_wrap=True)


def _number(value: float, style: str) -> str:
    return "?" if math.isnan(value) else format(value, style)
