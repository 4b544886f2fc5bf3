"""A stand-in for UHD's MultiUSRP on the simulated air, for testing the USRP driver. Internal.

It takes and gives UHD's real value types, so UHD must be installed. It never asks UHD for a device.
"""
