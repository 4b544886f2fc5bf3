"""What live users sent and what the APs heard, brought to the CPU by wire for scoring alone."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from dsp.arrays import Complex, Integer
from dsp.registry import SCHEMES
from dsp.statistics import Sums
from sdr.config import Testbed
from sdr.payloads.cellfree.codewords import codeword_layout


@dataclass(frozen=True)
class Slot:
    """The access slot that a sum carries. All but its number came by wire, for scoring alone."""

    number: int
    """Of the frame in which the users sent."""
    users: tuple[int, ...] = ()
    """Those that are scored: they sent, and the APs heard them. If none, the rest is None."""
    gramian: Complex | None = None
    matched_filter: Complex | None = None
    """The exact sums, of the APs that are in the sum."""
    labels: Integer | None = None
    """`[blocks, users, T]`."""
    information: Integer | None = None
    """`[users, codewords, bits]` on a coded link."""
    capped_gramian: Complex | None = None
    capped_matched_filter: Complex | None = None
    """Under a cap, the exact sums of what those APs meant to send."""


def pack_statistics(*each: Sums) -> bytes:
    """An AP's `[T_l | t_l]`, `[blocks, K, K + T]`, as little-endian complex64.

    Under a cap, the capped statistics follow the plain ones.
    """
    rows = [np.concatenate([sums.gramian, sums.matched_filter], axis=-1) for sums in each]
    return np.array(rows, "<c8").tobytes()


def pack_data(labels: Integer, information: Integer) -> bytes:
    """A user's labels `[blocks, T]` and then its information bits, a byte each."""
    return labels.astype(np.uint8).tobytes() + information.tobytes()


def unpack_slot(
    testbed: Testbed,
    blocks: int,
    number: int,
    of_aps: Sequence[bytes],
    of_users: Mapping[int, bytes],
) -> Slot:
    """The slot is left unscored unless every AP's part, and some user's, arrived whole."""
    access, capped = testbed.access, SCHEMES.named(testbed.ota.scheme).item.caps_snr
    shape = (1 + capped, blocks, access.users, access.users + access.symbols_per_block)
    if {len(part) for part in of_aps} != {8 * math.prod(shape)}:
        return Slot(number)
    exact = np.zeros(shape, np.complex64)
    with np.errstate(all="ignore"):
        for part in of_aps:
            exact += np.frombuffer(part, "<c8").reshape(shape)
    coded, symbols = codeword_layout(access, blocks), blocks * access.symbols_per_block
    size = symbols + (coded.codewords * coded.code.information_bits if coded else 0)
    users = tuple(user for user in sorted(of_users) if len(of_users[user]) == size)
    if not (users and np.isfinite(exact).all()):
        return Slot(number)
    sent = np.array([np.frombuffer(of_users[user], np.uint8) for user in users])
    gramians, outputs = exact[..., : access.users], exact[..., access.users :]
    return Slot(
        number,
        users,
        gramians[0],
        outputs[0],
        sent[:, :symbols].reshape(len(users), blocks, -1).swapaxes(0, 1),
        sent[:, symbols:].reshape(len(users), coded.codewords, -1) if coded else None,
        gramians[1] if capped else None,
        outputs[1] if capped else None,
    )
