"""`airsum doctor`."""

from dataclasses import asdict
from typing import Annotated

import typer

from sdr.cli.options import (
    ConfigArgument,
    ConfigOption,
    JsonOption,
    PluginOption,
    SeedOption,
    SetOption,
    one_config,
)
from sdr.drivers.findings import Finding, failure
from sdr.errors import AirsumError, InputError, RunError
from sdr.host.text import print_json, printable
from sdr.identity import CPU, Node


def doctor(
    config: ConfigArgument = None,
    ap: Annotated[
        int | None,
        typer.Option("--id", metavar="N", help="Check this AP's radio, not the CPU's."),
    ] = None,
    user: Annotated[
        int | None, typer.Option("--ue", metavar="N", help="Check this live user's radio.")
    ] = None,
    transmit: Annotated[
        bool,
        typer.Option("--transmit", help="Also send, to try each antenna and find the lead time."),
    ] = False,
    overrides: SetOption = None,
    seed: SeedOption = None,
    json: JsonOption = False,
    plugins: PluginOption = None,
    config_option: ConfigOption = None,
) -> None:
    """Check this host's libraries and one radio. It sends nothing without --transmit."""
    from sdr.cli.node_config import node_config

    testbed = node_config(one_config(config, config_option), overrides, seed, plugins)
    node = _node(ap, testbed.aps.count, user, len(testbed.live_users))

    from airsum.doctor.examination import examine

    findings: list[Finding] = []
    fault: AirsumError | None = None
    if not json:
        print(printable(f"{testbed.name}: the radio of {node.named}\n"))
    try:
        for finding in examine(testbed, node, transmit):
            findings.append(finding)
            if not json:
                _show(finding)
    except AirsumError as error:
        fault = error
        if (last := failure("radio", error)).detail not in (known.detail for known in findings):
            findings.append(last)
    failed = [finding.check for finding in findings if finding.status == "failed"]
    if json:
        print_json({"node": node.key, "ok": not failed, "findings": list(map(asdict, findings))})
    if fault or failed:
        raise fault or RunError(f"failed: {', '.join(failed)}; each is listed with its remedy")


def _node(ap: int | None, aps: int, user: int | None, users: int) -> Node:
    if ap is not None and user is not None:
        raise InputError("--id and --ue each name a radio; give one of them")
    if ap is not None:
        if not 1 <= ap <= aps:
            raise InputError(f"--id is {ap}; use 1 to {aps}, or leave it out for the CPU")
        return Node("ap", ap)
    if user is not None:
        if not 1 <= user <= users:
            remedy = f"use 1 to {users}" if users else "users have radios with access.source live"
            raise InputError(f"--ue is {user}; {remedy}")
        return Node("ue", user)
    return CPU


def _show(finding: Finding) -> None:
    head = f"{finding.status:<8} {finding.check:<14} "
    lines = [head + finding.detail, *[" " * len(head) + finding.remedy] * bool(finding.remedy)]
    print(printable("\n".join(lines)), flush=True)
