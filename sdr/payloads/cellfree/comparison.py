"""What a reader must know before setting the error rates over the air beside the wired ones."""

from sdr.config import Testbed


def uses_feedback(testbed: Testbed) -> bool:
    """Feedback cancels the fronthaul's noise, so a wire, which has none, goes without."""
    receiver = testbed.receiver
    return (
        receiver.detector == "lmmse" and receiver.fronthaul_noise and receiver.feedback_passes > 0
    )


def comparison_notes(testbed: Testbed) -> list[str]:
    notes, users, antennas = [], testbed.access.users, sum(testbed.ap_antennas)
    if uses_feedback(testbed):
        notes.append(
            "The detectors differ: the SER over the air is with decision feedback, and the wired "
            "SER is without; set receiver.feedback_passes=0 to compare like with like."
        )
    if users > antennas and testbed.receiver.detector in ("lmmse", "ls"):
        notes.append(
            f"There are more users ({users}) than AP antennas ({antennas}), so a linear detector "
            "leaves symbol errors even on a wire, and fewer over the air are no gain of the "
            "fronthaul; use receiver.detector=ml, or more antennas."
        )
    return notes


def comparison_figures(testbed: Testbed) -> dict[str, str]:
    """What `--json` says of it."""
    notes = comparison_notes(testbed)
    return {"note": " ".join(notes)} if notes else {}
