# A template for a bench of USRP B210s: two APs and a CPU, with 10 MHz and PPS cabled to each and
# antennas on the TX/RX ports. Fill in the addresses, then run `airsum doctor`.
# You answer for transmitting lawfully. See docs/bring-up.md.
version: 1
access:
  users: 2
aps:
  count: 2
  antennas: 2
  nodes:
    1:
      radio:
        address: ""  # type=b200,serial=SERIAL, from uhd_find_devices
    2:
      radio:
        address: ""
cpu:
  antennas: 2  # B210s cannot be joined; for 4, give the CPU an N310 or two X310s
  radio:
    address: ""
radio:
  driver: usrp
  frequency_hz: 2.45e9  # in the 2.4 GHz ISM band
  sample_rate_hz: 1e6
  clock: external
  pps: true
  tx_gain_db: 70  # 0 to 89.75; at most about 0 dBm at full scale
  rx_gain_db: 45  # 0 to 76
  lead_time_s: 0.005  # `airsum doctor --transmit` measures what this host needs
ota:
  scheme: capped
  p_max_dbm: -14
frame:
  turnaround_s: 0.02  # the lead, and time to hear a beacon and answer it
receiver:
  feedback_passes: 0  # the linear detector, which the wired reference has too
