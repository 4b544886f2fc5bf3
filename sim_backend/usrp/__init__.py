"""A stand-in for UHD's MultiUSRP on the simulated air, for testing the USRP driver. Internal.

It takes and gives UHD's real value types, so UHD must be installed. It never asks UHD for a device.

It behaves as the release of UHD that is installed. The behaviours below were read in the source of
UHD 4.3.0.0 and 4.10.0.0, under host/lib or fpga, and hold for both unless a release is named. Where
the two differ, the tags in between gave the release of the change. docs/usrp.md lists what is
assumed instead.

Streams:

- The timeouts of `recv` and `send` hold for each packet, and networked models round them down to
  milliseconds (rx_streamer_impl.hpp, tx_streamer_impl.hpp, super_recv_packet_handler.hpp).
- Before 4.9, a networked `recv` waits at least 1 ms for each packet (rx_streamer_zero_copy.hpp).
- Before 4.9, `recv` fills a copy of an array with gaps, and drops it. Later releases ignore gaps
  within a row. None checks the array's type (stream_python.hpp).
- An overflow is reported after the good samples. UHD then restarts the stream, after 50 ms on a
  network and within 10 ms on a B2xx (radio_control_impl.cpp, b200_io_impl.cpp).
- A lost transmit packet is reported without a time, and only when flow control next needs credit
  (chdr_tx_data_xport.hpp, inline_io_service.cpp).
- Since 4.9, a transmitter may send a message with the code 0, which is no error
  (chdr_tx_data_xport.hpp).
- In 4.3, the FPGA checks the time of a burst's first packet alone, drops late packets one by one,
  and stamps the acknowledgement with the burst's end (radio_tx_core.v).

Tuning and settings:

- Before 4.10, a B2xx's synthesiser truncates to its step, which is 2.4 Hz at 2.45 GHz. 4.10 rounds.
  The synthesiser skips a request within 1 Hz of the last. Setting the master clock or stopping IQ
  tracking retunes an LO to its own actual frequency, which may truncate again. The master clock has
  steps of its own, and setting it opens the receive filter, which the transmit calibration's tones
  must pass (ad9361_device.cpp).
- A B2xx refuses two channels one way and one the other, and resets its time when their number
  changes (b200_impl.cpp).
- A gain between two steps takes the lower, and one out of range is clipped without a message
  (gain_group.cpp).
- A UBX's LO has steps of 12.2 kHz (max287x.hpp).
- In 4.3, a B2xx and an X310 remove DC from the start, and hold their estimate when stopped. An
  X310's corner is 30 Hz (ad936x_manager.cpp, x300_radio_control.cpp, rx_dcoffset.v).
- An N3xx or X4xx answers a request for the time by a remote procedure call
  (mpmd_mb_controller.cpp).
"""
