"""The `reciprocity` routine: do the chains' ratios turn each AP's downlink into its uplink?

The ratios come from one round and are tried on another. Only their magnitudes are kept, since a
run must sound the APs again for their phases.
"""

from collections.abc import Iterator

import numpy as np

from calibration.measure.reception import GRID
from calibration.routines.health import faults
from calibration.routines.survey import Survey
from calibration.routines.verdicts import Reading, Verdict
from calibration.storage.results import Reciprocity
from dsp.arrays import Complex
from dsp.channel_estimation import energy
from dsp.reciprocity import fit_ap_ratios, fit_cpu_ratios, uplink_from_downlink
from dsp.units import to_db

_LIMIT_DB = -20.0
_SLOPES = np.exp(2j * np.pi * np.outer(GRID, np.arange(-8, 8, 0.002)))


def check_reciprocity(survey: Survey) -> Iterator[Verdict]:
    rounds = survey.two_rounds()
    faulty = faults(rounds[1]) | faults(rounds[0])
    first, second = ({ends: link.response for ends, link in r.heard().items()} for r in rounds)
    aps = [ap for ap in survey.aps if ap not in faulty]
    if 0 in faulty:
        faulty |= dict.fromkeys(aps, "the CPU's fault comes first")
    elif not aps:
        faulty[0] = "no AP can be measured"
    yield from (Verdict("reciprocity", radio, problem=text) for radio, text in faulty.items())
    if 0 in faulty:
        return
    cpu_ratios = fit_cpu_ratios([first[ap, 0] for ap in aps], [first[0, ap] for ap in aps])
    misfits_db = []
    for ap in aps:
        ap_ratios = fit_ap_ratios(first[ap, 0], first[0, ap], cpu_ratios)
        uplink, downlink = second[ap, 0], second[0, ap]
        before_db = _misfit_db(uplink, downlink.swapaxes(0, 1))
        after_db = _misfit_db(uplink, uplink_from_downlink(downlink, cpu_ratios, ap_ratios))
        moved_db = _misfit_db(downlink, first[0, ap])
        misfits_db.append((before_db, after_db, moved_db))
        yield _verdict(ap, *misfits_db[-1], ap_ratios)
    before_db, after_db, moved_db = np.median(misfits_db, axis=0).tolist()
    # The CPU's ratios are receive over transmit, and are stored the other way up.
    yield _verdict(0, before_db, after_db, moved_db, 1 / cpu_ratios)


def _misfit_db(uplink: Complex, predicted: Complex) -> float:
    """The relative error after fitting a common gain and delay, which a run tracks by itself."""
    products = (uplink.astype(complex) * predicted.conj()).sum(axis=(0, 1))
    slope = _SLOPES[:, np.abs(products @ _SLOPES).argmax()].conj()
    gain = np.vdot(slope, products) / energy(predicted)
    return to_db(energy(uplink - gain * slope * predicted) / energy(uplink))


def _verdict(
    radio: int, before_db: float, after_db: float, moved_db: float, ratios: Complex
) -> Verdict:
    ratios_db = np.array([to_db(float(level)) for level in np.median(np.abs(ratios) ** 2, axis=1)])
    problem = (
        f"the uplink differs from the downlink by {after_db:.0f} dB, and the limit is "
        f"{_LIMIT_DB:.0f}; send and receive on the same antennas"
    )
    if moved_db > after_db - 10:
        problem = f"the channel changed by {moved_db:.0f} dB meanwhile; keep the room still"
    centred_db = (ratios_db - ratios_db.mean()).round(3)
    result = Reciprocity(round(after_db, 2), tuple(centred_db.tolist()))
    readings = (Reading("misfit_db", before_db, after_db),)
    return Verdict("reciprocity", radio, readings, problem * (after_db > _LIMIT_DB), result)
