"""The control channel by air, as bytes: packets, their authentication, and medium access. Internal.

In each frame the CPU sends one packet, which also gives one slot to a node or opens it for random
access. The waveforms are in `sdr.phy`, and `sdr.nodes.air_control` joins the two.
"""
