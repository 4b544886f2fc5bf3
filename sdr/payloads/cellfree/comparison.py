"""What a reader must know before setting the error rates over the air beside the wired ones."""

from collections.abc import Iterable

from sdr.config import Testbed


def uses_feedback(testbed: Testbed) -> bool:
    """Feedback cancels the fronthaul's noise, so a wire, which has none, goes without."""
    receiver = testbed.receiver
    return (
        receiver.detector == "lmmse" and receiver.fronthaul_noise and receiver.feedback_passes > 0
    )


def inseparable(testbed: Testbed, aps: Iterable[int]) -> bool:
    """Whether the config alone says that a wire from these APs could not tell the users apart."""
    access = testbed.access
    if access.source != "live" and access.csi == "ls" and access.pilots < access.users:
        return True  # Users who share a pilot get the same estimate.
    return _overloaded(testbed, aps)


def comparison_notes(testbed: Testbed) -> list[str]:
    notes, users, antennas = [], testbed.access.users, sum(testbed.ap_antennas)
    if uses_feedback(testbed):
        notes.append(
            "The detectors differ: the SER over the air is with decision feedback, and the wired "
            "SER is without; set receiver.feedback_passes=0 to compare like with like."
        )
    if _overloaded(testbed, testbed.aps.ids):
        notes.append(
            f"There are more users ({users}) than AP antennas ({antennas}), so a linear detector "
            "fails even on a wire, and a lower SER over the air is no gain of the fronthaul; use "
            "receiver.detector=ml, or more antennas."
        )
    return notes


def comparison_figures(testbed: Testbed) -> dict[str, str]:
    """What `--json` says of it."""
    notes = comparison_notes(testbed)
    return {"note": " ".join(notes)} if notes else {}


def _overloaded(testbed: Testbed, aps: Iterable[int]) -> bool:
    """Whether these APs have too few antennas for a linear detector, if that is what there is."""
    antennas, linear = testbed.ap_antennas, testbed.receiver.detector in ("lmmse", "ls")
    return linear and testbed.access.users > sum(antennas[ap - 1] for ap in aps)
