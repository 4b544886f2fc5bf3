# sim-b210 without the reference cables: every radio runs on its own oscillator.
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
  clock: internal
ota:
  scheme: capped
frame:
  data_symbols: 20  # a short frame, since each AP must predict its phase to the frame's end
receiver:
  feedback_passes: 0
sim:
  profile: b210
