"""Checks that involve several keys. To add one, write a generator here and mark it `@_check`."""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

from sdr.config.testbed import Testbed, members_of
from sdr.identity import CPU, Node

_MAX_FRAME_BYTES = 8 * 2**30


class Conflict(NamedTuple):
    message: str
    """What is wrong and what to do."""
    keys: list[str]
    """The keys involved. The error cites the line of the first of them that the user set."""


_Check = Callable[[Testbed], Iterator[Conflict]]
_CHECKS: list[_Check] = []


def conflicts(testbed: Testbed) -> Iterator[Conflict]:
    """Run the checks lazily and in order, so that each may assume that those above it passed."""
    for check in _CHECKS:
        yield from check(testbed)


def _check(check: _Check) -> _Check:
    _CHECKS.append(check)
    return check


def _nodes(testbed: Testbed) -> list[Node]:
    return [CPU, *(Node("ap", ap) for ap in testbed.aps.ids)]


def _keys_of(node: Node, name: str) -> list[str]:
    """The keys that may set something for this node, the most specific first."""
    own = f"{node.section}.{name}"
    return [own] if node == CPU else [own, f"{node.role}s.{name}"]


@_check
def _ids_exist(testbed: Testbed) -> Iterator[Conflict]:
    count = testbed.aps.count
    named = [(Node("ap", ap), "aps.count", count) for ap in testbed.aps.nodes]
    named += [(Node("ue", ue), "access.users", testbed.access.users) for ue in testbed.ues.nodes]
    for node, count_key, last in named:
        if not 1 <= node.id <= last:
            yield Conflict(
                f"{node.role}s.nodes has {node}, but ids run from 1 to {count_key}, which is "
                f"{last}; change the id or the count",
                [node.section, count_key],
            )
    if testbed.control.min_aps > count:
        yield Conflict(
            f"control.min_aps is {testbed.control.min_aps}, but aps.count is {count}; "
            f"use {count} or fewer",
            ["control.min_aps", "aps.count"],
        )


@_check
def _streams_have_antennas(testbed: Testbed) -> Iterator[Conflict]:
    node = min(_nodes(testbed), key=testbed.antennas_of)
    antennas = testbed.antennas_of(node)
    if testbed.streams > antennas:
        yield Conflict(
            f"ota.streams is {testbed.streams}, but {node.named} has {antennas} "
            f"antenna{'s' * (antennas > 1)}; use {antennas}{' or fewer' * (antennas > 1)}, "
            "or null to choose automatically",
            ["ota.streams", *_keys_of(node, "antennas")],
        )


@_check
def _radios_agree(testbed: Testbed) -> Iterator[Conflict]:
    for node in (CPU, *members_of(testbed)):
        radio = testbed.radio_of(node)
        for name in ("frequency_hz", "sample_rate_hz"):
            own, common = getattr(radio, name), getattr(testbed.radio, name)
            if own != common:
                yield Conflict(
                    f"{name} is {own:.10g} for {node.named}, but radio.{name} "
                    f"is {common:.10g}; all nodes share it, so set it under `radio` alone",
                    _keys_of(node, f"radio.{name}"),
                )


@_check
def _exact_detection_is_feasible(testbed: Testbed) -> Iterator[Conflict]:
    if testbed.receiver.detector != "exact":
        return
    from dsp.detection import MAX_EXACT_BITS

    bits = testbed.access.users * round(math.log2(testbed.access.order))
    if bits > MAX_EXACT_BITS:
        yield Conflict(
            f"receiver.detector is exact, which would sum over 2^{bits} hypotheses, and the limit "
            f"is 2^{MAX_EXACT_BITS}; use ml, fewer users or a smaller constellation",
            ["receiver.detector", "access.users", "access.modulation"],
        )


@_check
def _access_is_complete(testbed: Testbed) -> Iterator[Conflict]:
    access = testbed.access
    if access.source == "file" and access.path is None:
        yield Conflict(
            "access.source is file, but access.path is not set; name a .npy, .npz, .mat or HDF5 "
            "file of channels there",
            ["access.source"],
        )
    if access.pilot_length and access.pilot_length < access.pilots:
        yield Conflict(
            f"access.pilot_length is {access.pilot_length}, but {access.users} users with an "
            f"access.pilot_reuse of {access.pilot_reuse} need {access.pilots} orthogonal pilots; "
            f"use a length of {access.pilots} or more, or null for the reuse",
            ["access.pilot_length", "access.pilot_reuse"],
        )
    for key, given, count_key, count in (
        ("access.ap_positions_m", access.ap_positions_m, "aps.count", testbed.aps.count),
        ("access.user_positions_m", access.user_positions_m, "access.users", access.users),
    ):
        if isinstance(given, tuple) and len(given) != count:
            yield Conflict(
                f"{key} has {len(given)} positions, but {count_key} is {count}; make them equal",
                [key, count_key],
            )


@_check
def _prefix_fits(testbed: Testbed) -> Iterator[Conflict]:
    frame = testbed.frame
    if frame.prefix_samples > frame.subcarriers // 2:
        yield Conflict(
            f"frame.prefix_samples is {frame.prefix_samples}, more than half of frame.subcarriers "
            f"({frame.subcarriers}); use {frame.subcarriers // 2} or fewer, or more subcarriers",
            ["frame.prefix_samples", "frame.subcarriers"],
        )
    echo_samples = frame.longest_echo_s * testbed.radio.sample_rate_hz
    if echo_samples >= frame.prefix_samples:
        yield Conflict(
            f"frame.longest_echo_s is {echo_samples:.0f} samples at this rate, but "
            f"frame.prefix_samples is {frame.prefix_samples}; use a longer prefix",
            ["frame.longest_echo_s", "frame.prefix_samples", "radio.sample_rate_hz"],
        )


@_check
def _distances_are_ordered(testbed: Testbed) -> Iterator[Conflict]:
    nearest, farthest = testbed.sim.distance_m
    if not 0 < nearest <= farthest:
        yield Conflict(
            f"sim.distance_m is [{nearest:g}, {farthest:g}]; use [nearest, farthest], both above 0",
            ["sim.distance_m"],
        )


@_check
def _wifi_bursts_are_ordered(testbed: Testbed) -> Iterator[Conflict]:
    shortest_s, longest_s = testbed.sim.wifi.burst_s
    if shortest_s > longest_s:
        yield Conflict(
            f"sim.wifi.burst_s is [{shortest_s:g}, {longest_s:g}]; use [shortest, longest]",
            ["sim.wifi.burst_s"],
        )


@_check
def _hosts_run_between_stalls(testbed: Testbed) -> Iterator[Conflict]:
    hosts = testbed.sim.hosts
    if hosts.stall_s >= hosts.stall_every_s:
        yield Conflict(
            f"sim.hosts.stall_s is {hosts.stall_s:g}, so a host that stalls every "
            f"{hosts.stall_every_s:g} s never runs; lower it, or raise sim.hosts.stall_every_s",
            ["sim.hosts.stall_s", "sim.hosts.stall_every_s"],
        )


@_check
def _simulated_nodes_exist(testbed: Testbed) -> Iterator[Conflict]:
    counts = {"ap": testbed.aps.count, "ue": testbed.access.users}
    named = [(name, f"sim.nodes.{name}") for name in testbed.sim.nodes]
    named += [(fault.node, f"sim.faults.{n}.node") for n, fault in enumerate(testbed.sim.faults)]
    for name, key in named:
        if name != "cpu" and int(name[2:]) > counts[name[:2]]:
            yield Conflict(
                f"{key} names {name}, which this testbed lacks; use cpu, ap1 to "
                f"ap{counts['ap']}, or ue1 to ue{counts['ue']}",
                [key, "aps.count"],
            )


@_check
def _ports_differ(testbed: Testbed) -> Iterator[Conflict]:
    if testbed.control.port == testbed.sim.port:
        yield Conflict(
            f"control.port and sim.port are both {testbed.sim.port}; give each its own",
            ["control.port", "sim.port"],
        )


@_check
def _frame_fits_in_memory(testbed: Testbed) -> Iterator[Conflict]:
    """Uses a lower bound on a frame's memory, so it refuses only configs that cannot run."""
    access, frame = testbed.access, testbed.frame
    antennas = testbed.ap_antennas
    columns = access.users + access.symbols_per_block
    uses = frame.subcarriers * 0.75 * frame.data_symbols * testbed.streams
    blocks = math.ceil(uses / (access.users * columns))
    samples = (frame.subcarriers + frame.prefix_samples) * frame.data_symbols
    values = (
        blocks * columns * (sum(antennas) + len(antennas) * access.users)  # access link, statistics
        + sum(antennas) * testbed.cpu.antennas * frame.subcarriers  # fronthaul channels
        + (sum(antennas) + testbed.cpu.antennas) * samples  # waveforms
    )
    if (size := values * 16) > _MAX_FRAME_BYTES:
        keys = ["aps.count", "aps.antennas", "access.users", "access.symbols_per_block"]
        keys += ["frame.data_symbols", "frame.subcarriers", "cpu.antennas"]
        yield Conflict(
            f"one frame of this testbed needs {size / 2**30:,.0f} GiB, and the limit is "
            f"{_MAX_FRAME_BYTES // 2**30}; lower some of {', '.join(keys)}",
            keys,
        )
