# Eight one-antenna APs and a two-antenna CPU on simulated Plutos, a few metres apart, with
# 40 MHz cabled to every radio. Plutos have no timestamps, so the gap before an answer is long.
version: 1
access:
  users: 4
aps:
  count: 8
  antennas: 1
cpu:
  antennas: 2
radio:
  driver: sim
  clock: external
ota:
  scheme: capped
frame:
  turnaround_s: 0.06
receiver:
  feedback_passes: 0
sim:
  profile: pluto
