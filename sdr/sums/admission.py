"""When a round opens, whose arrays it takes, and telling each AP how its own fared."""

import logging
import math
import time
from collections.abc import Collection

from sdr.control.messages import NO_OFFER, Offer, RoundResult
from sdr.nodes.cpu.ap_registry import ApRegistry
from sdr.nodes.cpu.context import CpuContext
from sdr.payloads.vectors.inputs import MOST_VALUES, usual_index
from sdr.payloads.vectors.partition import Partition

_log = logging.getLogger(__name__)

_RECOVERY_S = 3.0  # in which an AP can find the beacon again, or sit out the longest benching


class Admission:
    """A program that is slow to give its array is awaited for `wait_s` after the first one has."""

    def __init__(self, cpu: CpuContext, aps: ApRegistry, room: int, wait_s: float) -> None:
        self._cpu, self._aps, self._room, self._wait_s = cpu, aps, room, wait_s
        self.next_round = 0
        self._since: tuple[int, float, float] | None = None
        """The round that is awaited, and the wall time and the air time at which that began."""
        self._missed: set[int] = set()
        """The APs that the last sum lacked."""
        self._results: dict[int, RoundResult] = {}
        self._told_s: dict[int, tuple[int, float]] = {}

    @property
    def patience_s(self) -> float:
        """How long, in air time, a round waits for an AP that cannot send."""
        return _RECOVERY_S + 2 * self._answer_s

    @property
    def _answer_s(self) -> float:
        return self._cpu.answer_frames * self._cpu.layout.period_s

    def open(self, ready: Collection[int]) -> dict[int, Offer] | None:
        """The offers of the next round, once nobody is left to wait for."""
        offers = {ap: offer for ap, offer in self._offers().items() if self._is_live(ap, offer)}
        if not offers:
            self._since = None
            return None
        round_ = min(offer.round for offer in offers.values())
        now = time.monotonic(), self._cpu.events.time_s
        if self._since is None or self._since[0] != round_:
            self._since = round_, *now
        wall_s, air_s = now[0] - self._since[1], now[1] - self._since[2]
        for ap in self._cpu.testbed.aps.ids:
            if ap in offers and (ap in ready or offers[ap].round > round_):
                continue
            # An AP that is gone for good costs one wait, and not one in every round.
            excused = ap in self._missed and (ap in offers or ap not in self._aps.members)
            least_s = 2 * self._answer_s if ap in ready else self.patience_s
            if not excused and (air_s < least_s or (ap not in offers and wall_s < self._wait_s)):
                return None
        offered = {ap: offer for ap, offer in offers.items() if offer.round == round_}
        offered, fewest = self._alike(offered), self._cpu.testbed.control.min_aps
        able = {ap: offer for ap, offer in offered.items() if ap in ready}
        if len(offered) < fewest:
            past = [ap for ap in self._cpu.testbed.aps.ids if self._has_passed(ap, round_)]
            if self._cpu.testbed.aps.count - len(past) < fewest:
                self.next_round = round_ + 1  # It can never have enough APs.
            return None
        if len(able) < fewest and air_s < self.patience_s:
            return None
        self._since = None
        # With too few that can send, the round opens for all, and fails with the cause.
        return able if len(able) >= fewest else offered

    def close(self, round_: int, offers: dict[int, Offer]) -> None:
        """The sum of these offers is whole."""
        self.next_round, self._missed = round_ + 1, set(self._cpu.testbed.aps.ids) - set(offers)
        for ap, offer in offers.items():
            self._results[ap] = RoundResult(offer=offer.id, included=True)

    def answer(self) -> bool:
        """Tell each AP whose offer is settled, until it withdraws it. True if none is left."""
        settled = {
            ap: offer for ap, offer in self._offers().items() if not self._is_live(ap, offer)
        }
        now_s = self._cpu.events.time_s
        for ap, offer in settled.items():
            told, told_s = self._told_s.get(ap, (0, -math.inf))
            if told == offer.id and now_s - told_s < self._answer_s:
                continue
            known = self._results.get(ap)
            included, problem = (
                (known.included, known.problem)
                if known and known.offer == offer.id
                else (False, "")
            )
            result = RoundResult(
                offer=offer.id, included=included, next_round=self.next_round, problem=problem
            )
            peer, self._told_s[ap] = self._aps.members[ap].peer, (offer.id, now_s)
            self._cpu.hub.send(peer, result)
            self._cpu.hub.expect(peer)
        return not settled

    def _offers(self) -> dict[int, Offer]:
        members = self._aps.members.items()
        return {ap: member.offer for ap, member in members if member.offer != NO_OFFER}

    def _has_passed(self, ap: int, round_: int) -> bool:
        member = self._aps.members.get(ap)
        return member is not None and member.offer.round > round_

    def _is_live(self, ap: int, offer: Offer) -> bool:
        known = self._results.get(ap)
        return offer.round >= self.next_round and not (known and known.offer == offer.id)

    def _alike(self, offers: dict[int, Offer]) -> dict[int, Offer]:
        """Refuse the arrays that cannot be added to most of the others."""
        for ap, offer in offers.items():
            if not self._is_possible(offer):
                self._refuse(ap, offer, "its description of its array is impossible")
        offers = {ap: offer for ap, offer in offers.items() if self._is_live(ap, offer)}
        aps, kinds = list(offers), [_kind(offer) for offer in offers.values()]
        usual = usual_index(kinds) if kinds else 0
        for ap, kind in zip(aps, kinds, strict=True):
            if kind != kinds[usual]:
                cause = f"has {kind}, but AP {aps[usual]} has {kinds[usual]}"
                self._refuse(ap, offers.pop(ap), f"{cause}; give all arrays one shape and kind")
        return offers

    def _is_possible(self, offer: Offer) -> bool:
        if not 0 < math.prod(offer.shape) <= MOST_VALUES:
            return False
        sections = Partition(offer.shape, offer.is_complex, self._room).sections
        return len(sections) == len(offer.levels)

    def _refuse(self, ap: int, offer: Offer, cause: str) -> None:
        problem = f"AP {ap}, in round {offer.round}: {cause}"[:2000]
        self._results[ap] = RoundResult(offer=offer.id, included=False, problem=problem)
        _log.warning("%s", problem)


def _kind(offer: Offer) -> str:
    return f"{'complex' if offer.is_complex else 'real'} values of the shape {offer.shape}"
