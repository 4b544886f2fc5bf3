"""Rounds of probes, from which most routines work."""

import itertools
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from calibration.measure import protocol
from calibration.measure.iq_imbalance import IqImbalance
from calibration.measure.probe import probe_of
from calibration.measure.protocol import About, Bench, Heard, Missed, Quiet, Task

SAMPLES = 16384
ATTEMPTS = 3
_STEADY_S = 0.14  # the longest time for which oscillators and rooms can be taken as constant
_HOST_S = 0.03  # the host's delay: two polls, a new gain's settling time, and some jitter


class LostRadioError(Exception):
    def __init__(self, radio: int, reason: str) -> None:
        super().__init__(reason)
        self.radio = radio


@dataclass(frozen=True)
class Limits:
    """What the routines need to know of the config."""

    control_latency_s: float
    latency_samples: int
    spread_samples: float
    max_offset_ppm: float


@dataclass
class Round:
    quiet: dict[int, Quiet | Missed]
    powers: dict[int, float]
    tx: Mapping[int, IqImbalance]
    rx: Mapping[int, IqImbalance]
    variant: int = 0
    links: dict[tuple[int, int], Heard | Missed] = field(default_factory=dict)
    """What each link measured, by sender and listener."""

    def heard(self) -> dict[tuple[int, int], Heard]:
        return {ends: link for ends, link in self.links.items() if isinstance(link, Heard)}


class Survey:
    def __init__(self, bench: Bench, limits: Limits) -> None:
        self.bench, self.limits = bench, limits
        self.radios: dict[int, About] = {}
        self.powers: dict[int, float] = {}
        self.rounds: list[Round] = []
        """The rounds that were measured at the final gains, which later routines reuse."""
        self._variants = itertools.count(1)

    @property
    def aps(self) -> list[int]:
        return [radio for radio in self.radios if radio]

    @property
    def gains_db(self) -> dict[int, float]:
        return {radio: about.key.rx_gain_db or 0.0 for radio, about in self.radios.items()}

    def ask(self, tasks: Mapping[int, Task]) -> dict[int, Any]:
        replies = self.bench.ask(tasks)
        for radio, reply in replies.items():
            if isinstance(reply, protocol.Failed):
                raise LostRadioError(radio, reply.reason)
        return replies

    def forget(self, radio: int) -> None:
        del self.radios[radio], self.powers[radio]
        self.rounds.clear()

    def set_gains(self, gains_db: Mapping[int, float]) -> None:
        self.radios |= self.ask({radio: protocol.SetGain(gain) for radio, gain in gains_db.items()})

    def restore_gains(self, gains_db: Mapping[int, float]) -> None:
        """Set the gains of the radios that still answer. The next task detects any that do not."""
        replies = self.bench.ask({r: protocol.SetGain(gains_db[r]) for r in self.radios})
        self.radios |= {r: reply for r, reply in replies.items() if isinstance(reply, About)}

    def silence(self, rx: Mapping[int, IqImbalance] | None = None) -> dict[int, Quiet | Missed]:
        quiet: dict[int, Quiet | Missed] = dict.fromkeys(self.radios, Missed("broken"))
        for _ in range(ATTEMPTS):
            left = [radio for radio, reply in quiet.items() if reply == Missed("broken")]
            quiet |= self.ask({radio: protocol.Hush((rx or {}).get(radio)) for radio in left})
        return quiet

    def probe(
        self,
        samples: int = SAMPLES,
        *,
        neighbours: bool = True,
        loopback: bool = False,
        may_clip: bool = False,
        tx: Mapping[int, IqImbalance] | None = None,
        rx: Mapping[int, IqImbalance] | None = None,
    ) -> Round:
        """Each radio sends in turn, with these corrections.

        All APs listen to the CPU. An AP is heard by the CPU and the next AP, so that the work grows
        with the number of APs and not with its square. With `may_clip`, probes go out at a run's
        full power whatever their peaks, and every round uses the same variant of the probe.
        """
        made, aps = Round(self.silence(rx), dict(self.powers), tx or {}, rx or {}), self.aps
        following = dict(zip(aps, aps[1:] + aps[:1], strict=True))
        made.variant = 0 if may_clip else next(self._variants)
        for sender, about in self.radios.items():
            if not may_clip:
                clean_power = probe_of(about.key.antennas, made.variant).clean_power
                made.powers[sender] = min(made.powers[sender], clean_power)
            needed = [0] if sender else aps
            listeners = needed + [sender] * loopback
            if neighbours and following.get(sender, sender) != sender:
                listeners.append(following[sender])
            # A listener with a slow host may miss the probe, so each retry sends a longer one.
            for attempt in range(ATTEMPTS):
                links = self._send(made, sender, listeners, samples, 3**attempt)
                made.links |= {(sender, listener): link for listener, link in links.items()}
                listeners = [r for r, link in links.items() if _should_retry(link, r in needed)]
                if not listeners:
                    break
        return made

    def two_rounds(self) -> tuple[Round, Round]:
        """Return two rounds: one to measure with, and a later one to check the result."""
        while len(self.rounds) < 2:
            self.rounds.append(self.probe())
        return self.rounds[-2], self.rounds[-1]

    def _send(
        self, made: Round, sender: int, listeners: list[int], samples: int, slack: int
    ) -> dict[int, Heard | Missed]:
        key, power, limits = self.radios[sender].key, made.powers[sender], self.limits
        steady = max(SAMPLES, round(_STEADY_S * key.sample_rate_hz))
        samples = min(samples, steady, protocol.MOST_SAMPLES // key.antennas // 2)
        period = probe_of(key.antennas, made.variant).period
        listened = max(samples, protocol.LEAST_PERIODS * period)
        heard_s = (listened + 2 * limits.latency_samples) / key.sample_rate_hz
        duration_s = heard_s + slack * (2 * limits.control_latency_s + _HOST_S)
        task = protocol.Send(power, made.variant, duration_s, made.tx.get(sender))
        after_s = self.ask({sender: task})[sender].starts_in_s
        after_s += limits.latency_samples / key.sample_rate_hz
        about = after_s, samples, key.antennas, power, made.variant, limits.spread_samples
        links: dict[int, Heard | Missed] = {}
        tasks = {}
        for listener in listeners:
            if isinstance(quiet := made.quiet[listener], Missed):
                links[listener] = quiet
            else:
                tasks[listener] = protocol.Listen(*about, quiet, made.rx.get(listener))
        links |= self.ask(tasks)
        sent = self.ask({sender: protocol.Finish()})[sender]
        return dict.fromkeys(listeners, sent) if isinstance(sent, Missed) else links


def _should_retry(link: Heard | Missed, needed: bool) -> bool:
    return isinstance(link, Missed) and link.why != "clipped" and (needed or link.why != "unheard")
