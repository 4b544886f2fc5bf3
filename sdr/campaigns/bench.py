"""A campaign whose nodes are started once, and follow the CPU from point to point."""

from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, nullcontext
from functools import partial
from pathlib import Path

from sdr.campaigns.campaign import Campaign
from sdr.campaigns.checks import check_points, require_no_restart
from sdr.campaigns.point import BenchError, Plan
from sdr.config import Testbed
from sdr.config.algorithms import SCHEME, plugins_of
from sdr.control.base import Hub
from sdr.control.factory import open_hub
from sdr.control.messages import Reconfiguration
from sdr.errors import RunError
from sdr.grid.points import Point
from sdr.identity import CPU
from sdr.nodes.air_control import dimensions_of
from sdr.nodes.calibration_service.corrected_radio import calibrated
from sdr.nodes.cpu.briefing import Briefing
from sdr.nodes.cpu.context import CpuContext
from sdr.nodes.cpu.pipeline import run_cpu
from sdr.nodes.follower import search_s
from sdr.nodes.reconfiguration import reconfiguration_to
from sdr.payloads.base import Payload
from sdr.payloads.cellfree.payload import CellFree
from sdr.radio import Radio
from sdr.results import Event, Observer, Summary


def bench_campaign(own: Testbed, points: Sequence[Point], plan: Plan, out: Path | None) -> Campaign:
    """`own` is the config that the nodes are started with. Nothing is opened yet."""
    # The loudest point comes first, so that a refusal names the power that all points need.
    by_power = sorted(points, key=lambda p: (-p.testbed.ota.p_max_dbm, p.testbed.ota.backoff_db))
    check_points(by_power, partial(require_no_restart, own))
    return Campaign(points, plan, out, "campaign on a bench")


class Bench:
    """The CPU's radio stays open for all points, and so does a network's `hub`."""

    def __init__(
        self,
        own: Testbed,
        points: Sequence[Point],
        radio: Radio,
        hub: Hub,
        observers: Sequence[Observer] = (),
        watchdog: Callable[[], None] = lambda: None,
    ) -> None:
        self._own, self._hub, self._observers, self._watchdog = own, hub, observers, watchdog
        self._radio, self._standings = calibrated(own, CPU, radio)
        self._schemes = {p.name for point in points for p in plugins_of(point.testbed, [SCHEME])}
        self._by_air, self._busy_ticks = own.control.link == "air", 0
        self._searching_s = 0.0
        """By air, how long a node that missed the last point may still be looking for it."""

    def run(self, testbed: Testbed, plan: Plan, observers: Sequence[Observer]) -> Summary:
        testbed = testbed.model_copy(update={"control": self._own.control})
        payload, message = CellFree(testbed), reconfiguration_to(testbed, self._schemes)
        if self._by_air:
            self._brief(message)
            self._searching_s = search_s(testbed, payload.layout, first=True)
        joins = _Joins()
        try:
            with self._begin(testbed, payload) as hub:
                return run_cpu(
                    testbed,
                    payload,
                    self._radio,
                    hub,
                    plan.frames,
                    [*observers, *self._observers, joins],
                    watchdog=self._watch,
                    errors=plan.errors,
                    standings=self._standings,
                    reconfiguration=message,
                )
        except RunError as error:
            if len(joins.aps) < testbed.control.min_aps and not self._by_air:
                raise BenchError(str(error)) from None
            raise

    def _brief(self, message: Reconfiguration) -> None:
        own, payload = self._own, CellFree(self._own)
        with self._begin(own, payload) as hub:
            briefing = Briefing(CpuContext(own, payload, hub, message), self._radio)
            told = briefing.run(self._watch, self._searching_s)
        if (aps := sum(node.role == "ap" for node in told)) < own.control.min_aps:
            raise BenchError(
                f"{aps} of {own.aps.count} APs answered by air; start "
                "each with the CPU's config and --set options, or raise control.start_wait_s"
            )

    def _begin(self, testbed: Testbed, payload: Payload) -> AbstractContextManager[Hub]:
        """Let the bursts of the last frames end, and give the hub for the next kind of frame."""
        radio, layout = self._radio, payload.layout
        if self._busy_ticks:
            radio.wait_until(radio.now() + self._busy_ticks)
            radio.finished_bursts()
        queued = (layout.control_frames + layout.access_frames + 4) * layout.period
        self._busy_ticks = radio.capabilities.lead_ticks + layout.uplink_start + queued
        if self._by_air:
            return open_hub(testbed, dimensions_of(testbed, layout))
        return nullcontext(self._hub)

    def _watch(self) -> None:
        try:
            self._watchdog()
        except RunError as error:
            raise BenchError(str(error)) from None


class _Joins(Observer):
    def __init__(self) -> None:
        self.aps: set[int | None] = set()

    def on_event(self, event: Event) -> None:
        if event.kind == "joined":
            self.aps.add(event.ap)
