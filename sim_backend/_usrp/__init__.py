"""A stand-in for UHD's MultiUSRP on the simulated air, for testing the USRP driver.

It takes and gives UHD's real value types, so UHD must be installed. It never asks UHD for a device.
"""

from sim_backend._usrp.bench import UsrpDouble
from sim_backend._usrp.emulated import open_emulated

__all__ = ["UsrpDouble", "open_emulated"]
