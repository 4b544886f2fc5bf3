# Small enough to keep with the tests. The cap and the layers add their fields to the recording.
version: 1
name: second-release
seed: 11
access: {users: 2, snr_db: 6, modulation: 16qam, symbols_per_block: 4}
aps: {count: 2, antennas: 2}
cpu: {antennas: 2}
radio: {driver: sim, frequency_hz: 2.45e9, sample_rate_hz: 1.0e6, clock: external}
ota: {scheme: capped, layers: 2, streams: 2}
frame: {subcarriers: 64, prefix_samples: 16, data_symbols: 12}
sim: {profile: b210}
