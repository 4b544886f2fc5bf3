import msgspec

from sdr.control.messages import Status, TxReport
from sdr.nodes.ap.tx_log import TxLog
from sdr.radio import BurstReport, Outcome


def test_a_fault_in_a_deep_pipeline_leaves_no_frame_without_its_receipt():
    ledger = TxLog()
    for frame in range(12):
        ledger.queued(1000 * frame, TxReport(frame, "sent"))
    ledger.stay_silent_through(29)
    for frame in range(12):
        ledger.finished(BurstReport(1000 * frame, Outcome.LATE))
    for _ in range(3):
        fates = {receipt.frame: receipt.fate for receipt in ledger.report()}
        assert fates == {frame: "late" if frame < 12 else "silent" for frame in range(30)}


def test_a_status_has_room_for_the_receipts_of_any_run_of_faults():
    ledger = TxLog()
    for frame in range(0, 1000, 100):
        ledger.stay_silent_through(frame)
        receipts = ledger.report()
    (field,) = (field for field in msgspec.structs.fields(Status) if field.name == "receipts")
    assert msgspec.convert(receipts, field.type)[-1].frame == 900
