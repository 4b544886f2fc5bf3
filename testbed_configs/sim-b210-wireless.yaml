# sim-b210-free without the network: control travels by air, so an AP needs only power and this file.
version: 1
access:
  users: 4
  frames_per_drop: 25  # users stay put for half a second, so the APs seldom have to report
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
  data_symbols: 40
  pipelined: false  # the control symbols fill the turnaround gap instead
receiver:
  feedback_passes: 0
control:
  link: air
sim:
  profile: b210
