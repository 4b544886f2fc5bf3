# sim-b210 in an office: people walk about, Wi-Fi shares the band, and the hosts take their time.
version: 1
access:
  users: 4
aps:
  count: 8
  antennas: 2
cpu:
  antennas: 4
radio:
  driver: sim
  clock: external
ota:
  scheme: capped
frame:
  data_symbols: 20  # a short frame, since each AP must predict its channel to the frame's end
receiver:
  feedback_passes: 0
sim:
  profile: b210
  doppler_hz: 8  # 1 m/s at 2.45 GHz
  moving_db: -10
  wifi:
    duty: 0.05
    level_dbm: -70.8  # 10 dB under the sum at an access SNR of 10 dB, and 8 dB under it at 0 dB
  hosts:
    work_s: 0.001
    message_s: 0.001
    stall_s: 0.02
    stall_every_s: 10
