# A template for a bench of USRP X310s with two UBX boards each: two APs, and two X310s joined as
# the CPU, with 10 MHz and PPS cabled to all four and antennas on the TX/RX ports.
# Fill in the addresses, then run `airsum doctor`.
# You answer for transmitting lawfully. See docs/bring-up.md.
version: 1
access:
  users: 4
aps:
  count: 2
  antennas: 2
  nodes:
    1:
      radio:
        address: ""  # addr=IP_ADDRESS
    2:
      radio:
        address: ""
cpu:
  antennas: 4  # 2 with one X310
  radio:
    address: ""  # addr0=IP_ADDRESS,addr1=IP_ADDRESS
radio:
  driver: usrp
  frequency_hz: 2.45e9  # in the 2.4 GHz ISM band
  sample_rate_hz: 1e6
  clock: external
  pps: true
  tx_gain_db: 8  # 0 to 31.5; at most about 0 dBm at full scale
  rx_gain_db: 20  # 0 to 31.5
  lead_time_s: 0.005  # `airsum doctor --transmit` measures what this host needs
ota:
  scheme: capped
  p_max_dbm: -14
frame:
  turnaround_s: 0.02  # the lead, and time to hear a beacon and answer it
receiver:
  feedback_passes: 0  # the linear detector, which the wired reference has too
