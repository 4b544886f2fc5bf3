"""The programs that own a radio: the CPU, the APs and the live users. Internal."""

import logging


def quieten_nodes() -> None:
    """Hide the APs' and users' news of themselves, for a command that tells the same."""
    for module in ("session_loop", "follower", "calibration_service.ap"):
        logging.getLogger(f"{__name__}.{module}").setLevel(logging.WARNING)
