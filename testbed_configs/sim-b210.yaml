# Eight two-antenna APs and a four-antenna CPU on simulated B210s, a few metres apart,
# with 10 MHz and PPS cabled to every radio.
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
receiver:
  feedback_passes: 0
sim:
  profile: b210
