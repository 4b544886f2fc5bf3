"""Send blocks, detect them over the air and over a wire, and count the errors."""

import math
import re
from dataclasses import dataclass
from typing import Any

import numpy as np
from msgspec import structs

from dsp import detection
from dsp.arrays import Integer, Real
from dsp.modulation import qam
from dsp.schemes import make_scheme
from dsp.scoring import count_errors, squared_errors
from dsp.statistics import Sums
from sdr.config import Testbed
from sdr.errors import InputError
from sdr.payloads.cellfree.codewords import codeword_layout, fewest_blocks
from sim_backend.model.access import FRAME_DRAWS, AccessLink, add_aps
from sim_backend.model.budget import Budget
from sim_backend.model.fronthaul import cross_fronthaul, snr_cap
from sim_backend.model.tally import Ratio, Tally

# Sizes in array entries. A batch stays near the cache; a chunk takes a fraction of a second.
_BATCH_ENTRIES = 1_000_000
_CHUNK_ENTRIES = 4_000_000
_MAX_BLOCK_ENTRIES = 8_000_000
_CHUNK_BLOCKS = 1000
_SEARCH_COST = 5
# Larger LLRs tell a decoder nothing more, and take the sphere decoder far longer to find.
_LLR_CLIP = 30.0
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
    """The model of one testbed. Its blocks come in numbered chunks, each with its own seed.

    >>> tally = Simulation(Testbed()).run(chunk=0, blocks=10)
    >>> tally.blocks, tally.symbols.size
    (10, 640.0)
    """

    def __init__(self, testbed: Testbed) -> None:
        access = testbed.access
        self._testbed = testbed
        self._constellation = qam(access.order)
        self._scheme = make_scheme(
            testbed.ota.scheme, access.users, access.symbols_per_block, testbed.streams
        )
        self._layout = codeword_layout(access, fewest_blocks(access))
        self._entries = _block_entries(testbed)
        self._budget = Budget(testbed)
        cap = snr_cap(testbed, self._budget) if self._scheme.caps_snr else None
        self._link = AccessLink(testbed, cap, apart=not testbed.model.ideal)

    @staticmethod
    def reads(key: str) -> bool:
        """Whether a config key bears on the model. Those of frames and waveforms do not."""
        return bool(_KEYS_READ.fullmatch(key))

    @property
    def channel_uses(self) -> int:
        """What one block costs the fronthaul."""
        return self._scheme.channel_uses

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
        """Simulate `whole(blocks)` blocks. The result depends on nothing but these and the config.

        Data, access link and fronthaul draw from separate streams, so that configs which differ
        only in the fronthaul or the receiver meet the same users.
        """
        seeds = np.random.SeedSequence(self._testbed.seed, spawn_key=(chunk,)).spawn(4)
        data, access, fronthaul, cap = (np.random.Generator(np.random.SFC64(s)) for s in seeds)
        information, labels = self._draw_data(data, self.whole(blocks))
        tally, air_llrs, wired_llrs = Tally(), [], []
        batches = min(len(labels), math.ceil(len(labels) * self._entries / _BATCH_ENTRIES))
        for batch in np.array_split(labels, batches):
            first = chunk * self.chunk_blocks + tally.blocks
            heard = self._link.send(access, cap, self._constellation.points[batch], first)
            estimate = cross_fronthaul(self._testbed, self._scheme, self._budget, fronthaul, heard)
            exact = add_aps(heard.uncapped)
            intended = add_aps(heard.statistics) if self._scheme.caps_snr else exact
            air, wired = self._receive(estimate), self._receive(exact)
            gramian, matched_filter = squared_errors(estimate, intended)
            tally += Tally(
                Ratio.of(*gramian),
                Ratio.of(*matched_filter),
                _count(air.labels != batch),
                _count(wired.labels != batch),
                searches_bounded=air.bounded + wired.bounded,
            )
            if air.llrs is not None and wired.llrs is not None:
                air_llrs.append(air.llrs)
                wired_llrs.append(wired.llrs)
        if information is None:
            return tally
        wrong, wrong_wired = (self._decode(llrs) != information for llrs in (air_llrs, wired_llrs))
        return structs.replace(
            tally,
            bits=_count(wrong),
            bits_wired=_count(wrong_wired),
            codewords=_count(wrong.any(axis=-1)),
            codewords_wired=_count(wrong_wired.any(axis=-1)),
        )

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


def _block_entries(testbed: Testbed) -> int:
    """About how many array entries a block needs. Refuses what would not fit in a worker."""
    access, antennas = testbed.access, max(testbed.ap_antennas)
    users, symbols = access.users, access.symbols_per_block
    per_ap = users * (users + antennas) + antennas * testbed.streams
    if not testbed.model.ideal or access.csi != "perfect":
        per_ap += (users + antennas) * symbols
    if access.csi != "perfect" or access.source == "file":
        per_ap += 4 * users * users
    if access.angular_spread_deg is not None and access.source != "file":
        copies = 2 if access.csi == "perfect" else 8
        per_ap += users * (copies * antennas * (antennas + 4) + 32)
    entries = testbed.aps.count * per_ap + 6 * users * (users + symbols)
    # A cap's arrays do not count towards a batch, so that all schemes draw the same batches.
    for_cap = FRAME_DRAWS * users * users + (users + antennas) * symbols
    held = entries + testbed.aps.count * for_cap * (testbed.ota.scheme == "capped")
    if held > _MAX_BLOCK_ENTRIES:
        raise InputError(
            f"one block of this model holds {held:,} values, and the limit is "
            f"{_MAX_BLOCK_ENTRIES:,}; lower aps.count, aps.antennas, access.users or "
            "access.symbols_per_block"
        )
    return entries


def _count(wrong: Any) -> Ratio:
    return Ratio.of(*count_errors(wrong))
