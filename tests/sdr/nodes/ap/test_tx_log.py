import msgspec

from sdr.control.messages import Status, TxReport
from sdr.nodes.ap.tx_log import TxLog
from sdr.radio import BurstReport, Outcome


def test_a_fault_in_a_deep_pipeline_leaves_no_frame_without_its_tx_report():
    log = TxLog()
    for frame in range(12):
        log.queued(1000 * frame, TxReport(frame, "sent"))
    log.stay_silent_through(29)
    for frame in range(12):
        log.finished(BurstReport(1000 * frame, Outcome.LATE))
    for _ in range(3):
        outcomes = {tx_report.frame: tx_report.outcome for tx_report in log.report()}
        assert outcomes == {frame: "late" if frame < 12 else "silent" for frame in range(30)}


def test_a_status_has_room_for_the_tx_reports_of_any_run_of_faults():
    log = TxLog()
    for frame in range(0, 1000, 100):
        log.stay_silent_through(frame)
        tx_reports = log.report()
    (field,) = (field for field in msgspec.structs.fields(Status) if field.name == "tx_reports")
    assert msgspec.convert(tx_reports, field.type)[-1].frame == 900


def test_after_a_long_stall_the_frames_that_were_granted_before_it_are_accounted_for():
    log = TxLog()
    log.stay_silent_through(10)
    log.stay_silent_through(110)
    assert {*range(11, 21), 110} <= {tx_report.frame for tx_report in log.report()}
