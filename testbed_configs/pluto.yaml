# A template for a bench of ADALM-Plutos: two APs and a CPU, with 40 MHz cabled to each, and each
# one's TX and RX ports joined to one antenna. Fill in the addresses, then run `airsum doctor`.
# You answer for transmitting lawfully. See docs/pluto.md and docs/bring-up.md.
version: 1
access:
  users: 2
aps:
  count: 2
  antennas: 1
  nodes:
    1:
      radio:
        address: ""  # such as ip:192.168.3.1; every Pluto needs an address of its own
    2:
      radio:
        address: ""
cpu:
  antennas: 1  # 2 on a revision C or D in 2r2t mode
  radio:
    address: ""
radio:
  driver: pluto
  frequency_hz: 2.45e9  # in the 2.4 GHz ISM band
  sample_rate_hz: 1e6
  clock: external
  tx_gain_db: -14  # -89.75 to 0; nominally -7 dBm at full scale
  rx_gain_db: 45  # -3 to 71; under this the noise is too weak to calibrate DC below the last bit
  lead_time_s: 0.04  # raise it, and frame.turnaround_s with it, if samples are lost
ota:
  scheme: capped
  p_max_dbm: -21  # nominal; the Pluto's filter should take 6 dB off
frame:
  turnaround_s: 0.08  # the lead, and as long again to hear a beacon and answer it
receiver:
  feedback_passes: 0  # the linear detector, which the wired reference has too
