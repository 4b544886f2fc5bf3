"""A stand-in for a Pluto on the simulated air, which the real pyadi-iio and libiio talk to.

The behaviours below were read in the repositories of Analog Devices. docs/pluto.md lists what is
assumed instead.

libiio 0.24. For iiod/ops.c, the changes from 0.23 to 0.26 were read too. Firmware v0.34 to v0.39
carries those releases, according to the buildroot commits that plutosdr-fw names.

- Clients share an ordinary buffer, which is made anew and empty whenever one comes or goes. If
  either wants a cyclic buffer, the second is refused after about 50 ms. Setting the number of
  blocks on a busy device waits as long, changes nothing and reports success (iiod/ops.c).
- A queue has 4 blocks unless told otherwise, and a cyclic one has 1. A read gives back the previous
  block, then waits for a full one. A write queues its block, then waits for a free one. A cyclic
  buffer refuses a second write (local.c).
- Each buffer has a connection of its own, and a read may come back short without an error
  (network.c, iiod-client.c).

linux, as single files under drivers/iio. These are not the commits of any firmware release, and
their dates are unknown. ad9361.c is older than v0.32's, since it lacks attributes that v0.32 has.

- A queue has at most 64 blocks. `data_available` counts the bytes of the blocks that are full and
  unread (buffer/industrialio-buffer-dma.c at b1c5e3ce).
- Giving a block back to the receiver lowers the overflow flag (adc/cf_axi_adc_ring_stream.c at
  3beab94f).
- Queueing a block for sending leaves the underflow flag alone. Closing the transmit buffer selects
  the tone generators (frequency/cf_axi_dds_buffer_stream.c at 03e7b731).
- A channel that the buffer leaves out sends its tones. One tone's switch acts on all channels, even
  under an open buffer, and leaves the amplitudes (frequency/cf_axi_dds.c at d6686ed4).
- The FPGA's sample rate is the chip's or an eighth of it. Its I/Q correction takes weights between
  -2 and 2 (adc/cf_axi_adc_core.c at 1cc75264, frequency/cf_axi_dds.c at 0126eb69).

adc/ad9361.c in linux, at 702b0dd4:

- A transmit gain is rounded towards 0 in steps of 0.25 dB, and refused out of range. A receive gain
  loses its fraction, is raised to the lowest in its band's table, and is refused above the highest.
- The synthesisers round to their nearest step, and the dividers round down. A carrier reads in
  steps of 2 Hz. `xo_correction` retunes them all.
- A rate under 2.08 MS/s needs the chip's filter, which is refused if it has too many taps for the
  clock. Two channels halve the highest rate. A bandwidth over 20 MHz is clipped.
- The transmitter is calibrated after a new rate, filter or bandwidth, and after its carrier moves
  by over 100 MHz. `calib_mode` can stop this.
- A sleeping chip refuses gains, rates and carriers. An unknown `ensm_mode` is ignored. The test
  tone and test pattern share a register. Each tracking switch serves both channels.

hdl, the FPGA's source, at the commit in firmware v0.39 (065c8f18):

- A loss flag stays up until a 1 is written to it (up_adc_common.v, up_dac_common.v).
- A starved transmitter sends zeros, and the converter takes the top 12 bits of each 16
  (util_upack2_impl.v, axi_ad9361_tx_channel.v).
- The underflow flag is not connected in firmware v0.32 and v0.33 (projects/pluto/system_bd.tcl,
  read for v0.30 to v0.39).

pyadi-iio 0.0.21, whose adi/ad936x.py has the same code as in 0.0.16:

- Setting the rate loads a filter, whose taps add up to 2 for rates up to 20 MS/s. A receive gain is
  dropped without a message unless the gain mode is manual (adi/ad936x.py).
- test/emu/devices/pluto.xml lists every attribute of a real Pluto on firmware v0.32. It gave the
  names, ranges, values at power-up and sample formats, and shows that `data_available` exists.

The stand-in differs from that source in ways that the driver does not depend on. It never times
out, where IIOD gives up on a stopped stream after half of the client's timeout. It waits 0.5 s for
a busy buffer. It refuses every setting while asleep, and a receive gain under automatic control. It
raises a bandwidth to at least 200 kHz, and has no TDD engine. Of the chip's filter it models only
the gain, taking a tap of 32,768 as 1. At another carrier or rate than the air's, or in loopback, it
sends and hears nothing.
"""

from sim_backend.pluto.stand_in import PlutoStandIn

__all__ = ["PlutoStandIn"]
