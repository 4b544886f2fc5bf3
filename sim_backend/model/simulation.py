"""Send blocks, detect them over the air and over a wire, and count the errors."""

import math
import re
from collections import defaultdict
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np

from dsp import detection
from dsp.arrays import Integer, Real
from dsp.baselines.local import Estimates
from dsp.detection.axes import demap
from dsp.modulation import qam
from dsp.ratio import Ratio
from dsp.schemes import make_scheme
from dsp.scoring import Errors, count_errors, squared_errors
from dsp.statistics import Sums
from sdr.config import Testbed
from sdr.config.algorithms import DETECTOR, plugins_of
from sdr.errors import InputError
from sdr.payloads.cellfree.codewords import codeword_layout, fewest_blocks
from sim_backend.model.access import FRAME_DRAWS, AccessLink, add_aps
from sim_backend.model.baselines import Baselines
from sim_backend.model.budget import Budget
from sim_backend.model.fronthaul import cross_fronthaul, snr_cap
from sim_backend.model.tally import Tally

# Sizes in array entries. A batch stays near the cache; a chunk takes a fraction of a second.
_BATCH_ENTRIES = 1_000_000
_CHUNK_ENTRIES = 4_000_000
_MAX_BLOCK_ENTRIES = 8_000_000
_CHUNK_BLOCKS = 1000
_MOST_GROWTH = 16
_SEARCH_COST = 5
_LARGE_BLOCK_BYTES = 16 << 20
# Larger LLRs tell a decoder nothing more, and take the sphere decoder far longer to find.
_LLR_CLIP = 30.0
_LOADING = 1e-12
_KEYS_READ = re.compile(
    r"(access|ota|receiver|model)(\.(?!frames_per_drop|score_every|backoff_db|max_penalty_db).+)?"
    r"|seed|aps\.count|(aps|cpu)\..*antennas"
    r"|radio\.(frequency|sample_rate)_hz|sim\.(path_loss|.*(distance_m|profile|noise_figure_db))"
)


@dataclass(frozen=True)
class _Reception:
    labels: Integer
    llrs: Real | None
    bounded: int


class Simulation:
    """The symbol-level model of one testbed. Its blocks come in numbered, separately seeded chunks.

    Args:
        testbed: The config, as from `sdr.config.load_config`.
        baselines: Whether to count the errors of the sum's rivals too, on the same blocks.

    >>> tally = Simulation(Testbed()).run(chunk=0, blocks=10)
    >>> tally.blocks, tally.symbols.size
    (10, 640.0)
    """

    def __init__(self, testbed: Testbed, *, baselines: bool = False) -> None:
        access = testbed.access
        self._testbed, self._baselines = testbed, baselines
        self._constellation = qam(access.order)
        self._scheme = make_scheme(
            testbed.ota.scheme, access.users, access.symbols_per_block, testbed.streams
        )
        self._layout = codeword_layout(access, fewest_blocks(access))
        apart, split = not testbed.model.ideal, not self._scheme.is_linear
        sizes = self._scheme.caps_snr, baselines
        self._entries = _block_entries(testbed, apart, *sizes)
        if split:  # Batches of the usual size meet the usual draws, so only huge ones are cut.
            self._entries = max(
                self._entries, _block_entries(testbed, True, *sizes) // _MOST_GROWTH
            )
        self._budget = Budget(testbed)
        cap = snr_cap(testbed, self._budget) if self._scheme.caps_snr else None
        self._link = AccessLink(testbed, cap, apart=apart, split=split)

    @staticmethod
    def reads(key: str) -> bool:
        """Whether the dotted config `key` bears on the model. Those of waveforms do not."""
        return bool(_KEYS_READ.fullmatch(key))

    @property
    def channel_uses(self) -> int:
        """The channel uses that one block costs the fronthaul, in all its layers."""
        return self._scheme.channel_uses * self._testbed.ota.layers

    @property
    def chunk_blocks(self) -> int:
        """The blocks in a full chunk."""
        blocks = min(_CHUNK_BLOCKS, _CHUNK_ENTRIES // self._entries)
        if self._testbed.receiver.detector in ("ml", "exact"):
            blocks //= _SEARCH_COST
        return self.whole(max(blocks, 1))

    def whole(self, blocks: int) -> int:
        """`blocks`, rounded up until a coded link's codewords are all complete."""
        return blocks + -blocks % self._layout.blocks if self._layout else blocks

    def run(self, chunk: int, blocks: int) -> Tally:
        """Simulate `blocks` blocks, rounded up by `whole`, with the draws numbered `chunk`.

        The result depends on nothing but these and the config. Data, access link and fronthaul draw
        from separate streams, so that configs which differ only in the fronthaul or the receiver
        meet the same users.
        """
        *seeds, rivals = np.random.SeedSequence(self._testbed.seed, spawn_key=(chunk,)).spawn(5)
        data, access, fronthaul, cap = (np.random.Generator(np.random.SFC64(s)) for s in seeds)
        information, labels = self._draw_data(data, self.whole(blocks))
        _keep_freed_memory()
        errors: dict[str, list[Errors]] = defaultdict(list)
        counts: dict[str, Any] = defaultdict(int)
        llrs: dict[str, list[Real]] = defaultdict(list)
        first = chunk * self.chunk_blocks
        batches = min(len(labels), math.ceil(len(labels) * self._entries / _BATCH_ENTRIES))
        for batch in np.array_split(labels, batches):
            symbols, baselines = self._constellation.points.take(batch), None
            if self._baselines:
                capacities = self.channel_uses * self._budget.capacities()
                baselines = Baselines(self._testbed.access, capacities, rivals, len(batch))
            observer = baselines.hear if baselines else None
            heard = self._link.send(access, cap, symbols, first, observer)
            estimate = cross_fronthaul(self._testbed, self._scheme, self._budget, fronthaul, heard)
            exact = add_aps(heard.uncapped)
            intended = add_aps(heard.statistics) if self._scheme.caps_snr else exact
            # The keys are the endings of the tally's fields.
            received = {"": self._receive(estimate), "_wired": self._receive(exact)}
            counts["searches_bounded"] += sum(r.bounded for r in received.values())
            if baselines:
                received["_quantized"] = self._receive(self._invertible(baselines.quantized))
                received["_local"] = self._decide(baselines.local)
                received["_small_cells"] = self._decide(baselines.small_cells)
                counts["searches_bounded_quantized"] += received["_quantized"].bounded
            for ending, reception in received.items():
                errors[f"symbols{ending}"].append(count_errors(reception.labels != batch))
                if reception.llrs is not None:
                    llrs[ending].append(reception.llrs)
            gramian, matched_filter = squared_errors(estimate, intended)
            errors["gramian"].append(gramian)
            errors["matched_filter"].append(matched_filter)
            first += len(batch)
        for ending, parts in llrs.items():
            wrong = self._decode(parts) != information
            errors[f"bits{ending}"].append(count_errors(wrong))
            if ending in ("", "_wired"):
                errors[f"codewords{ending}"].append(count_errors(wrong.any(axis=-1)))
        for name, each in errors.items():
            counts[name] = Ratio.of(*map(np.concatenate, zip(*each, strict=True)))
        return Tally(**counts)

    def _draw_data(self, rng: np.random.Generator, blocks: int) -> tuple[Integer | None, Integer]:
        """Information bits `[interleavers, K, codewords, bits]` if coded; labels `[B, K, T]`."""
        shape = (blocks, self._scheme.users, self._scheme.symbols)
        if self._layout is None:
            return None, rng.integers(self._constellation.order, size=shape, dtype=np.uint8)
        layout = self._layout
        words = (layout.codewords, layout.code.information_bits)
        senders = (blocks // layout.blocks, shape[1])
        information = rng.integers(2, size=senders + words, dtype=np.uint8)
        labels = self._constellation.labels(layout.encode(information.reshape(-1, *words)))
        return information, labels.reshape(layout.blocks, *senders, -1).swapaxes(0, 1).reshape(
            shape
        )

    def _decode(self, batches: list[Real]) -> Integer:
        layout = self._layout
        assert layout is not None
        llrs = np.concatenate(batches)
        users, slots = llrs.shape[1], llrs.shape[2:]
        by_place = llrs.reshape(-1, layout.blocks, users, *slots).swapaxes(0, 1)
        bits = layout.decode(
            by_place.reshape(layout.blocks, -1, *slots), self._testbed.receiver.ldpc_iterations
        )
        return bits.reshape(-1, users, *bits.shape[1:])

    def _receive(self, sums: Sums) -> _Reception:
        receiver = self._testbed.receiver
        link = sums, self._testbed.access.snr, self._constellation, receiver.detector
        options: dict[str, Any] = receiver.model_dump(include={"fronthaul_noise", "max_nodes"})
        soft = detection.soft_detect(*link, **options, clip=_LLR_CLIP) if self._layout else None
        if soft and receiver.detector in ("ml", "exact"):  # the signs spare a second search
            labels = self._constellation.labels((soft.llrs > 0).view(np.uint8))
            return _Reception(labels, soft.llrs, soft.bounded)
        hard = detection.detect(*link, **options, feedback_passes=receiver.feedback_passes)
        return _Reception(hard.labels, soft.llrs if soft else None, hard.bounded)

    def _invertible(self, sums: Sums) -> Sums:
        """A digital fronthaul may carry nothing of a user, which a plug-in need not expect."""
        if not plugins_of(self._testbed, [DETECTOR]):
            return sums
        largest = abs(sums.gramian).max(axis=(1, 2), keepdims=True) + 1 / self._testbed.access.snr
        loading = _LOADING * largest * np.eye(self._scheme.users)
        return Sums(sums.gramian + loading, sums.matched_filter)

    def _decide(self, estimates: Estimates) -> _Reception:
        symbols, llrs = estimates.unbiased, None
        if self._layout:
            llrs = demap(symbols, estimates.sinr, self._constellation).clip(-_LLR_CLIP, _LLR_CLIP)
        return _Reception(self._constellation.nearest(symbols), llrs, 0)


@cache
def _keep_freed_memory() -> None:
    """Spare each batch the page faults of getting its memory from the system again.

    glibc hands back what is free beyond twice the largest block that it has seen freed, if that
    was under 32 MiB. This block is never touched, so it costs nothing.
    """
    np.empty(_LARGE_BLOCK_BYTES, np.uint8)


def _block_entries(testbed: Testbed, apart: bool, capped: bool, baselines: bool) -> int:
    """About how many array entries a block needs. Refuses what would not fit in a worker."""
    access, antennas = testbed.access, max(testbed.ap_antennas)
    users, symbols = access.users, access.symbols_per_block
    per_ap = users * (users + antennas) + antennas * testbed.streams
    if apart or access.csi != "perfect":
        per_ap += (users + antennas) * symbols
    if apart:
        per_ap += (testbed.ota.layers - 1) * users * (users + symbols)
    if access.csi != "perfect" or access.source == "file":
        per_ap += 4 * users * users
    if access.angular_spread_deg is not None and access.source != "file":
        copies = 2 if access.csi == "perfect" else 8
        per_ap += users * (copies * antennas * (antennas + 4) + 32)
    entries = testbed.aps.count * per_ap + 6 * users * (users + symbols)
    # The arrays of a cap or the baselines do not count towards a batch, so they change no draw.
    for_cap = FRAME_DRAWS * users * users + (users + antennas) * symbols
    for_baselines = (users + antennas) * (2 * users + symbols)
    held = entries + testbed.aps.count * max(for_cap * capped, for_baselines * baselines)
    if held > _MAX_BLOCK_ENTRIES:
        raise InputError(
            f"one block of this model holds {held:,} values, and the limit is "
            f"{_MAX_BLOCK_ENTRIES:,}; lower aps.count, aps.antennas, access.users or "
            "access.symbols_per_block"
        )
    return entries
