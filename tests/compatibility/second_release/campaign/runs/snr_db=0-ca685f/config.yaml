version: 1
name: second-release
notes: ''
seed: 11
access:
  users: 2
  snr_db: 0.0
  modulation: 16qam
  symbols_per_block: 4
  code_rate: none
  code_length: 1944
  source: emulated
  score_every: 1
  path: null
  variable: ''
  axes: BLNK
  delays: ''
  subcarriers: 1
  subcarrier_spacing_hz: 30000.0
  blocks_per_drop: null
  reference_gain_db: null
  csi: perfect
  pilot_length: null
  pilot_reuse: null
  power_control: 0
  ap_positions_m: null
  user_positions_m: null
  area_m: 200
  ap_ring_m: 40
  ap_height_m: 5
  angular_spread_deg: null
  frames_per_drop: 1
aps:
  count: 2
  antennas: 2
  radio: {}
  nodes: {}
cpu:
  antennas: 2
  radio: {}
ues:
  radio: {}
  nodes: {}
radio:
  driver: sim
  address: ''
  frequency_hz: 2450000000.0
  sample_rate_hz: 1000000.0
  tx_gain_db: null
  rx_gain_db: null
  clock: external
  pps: true
  lead_time_s: null
ota:
  scheme: capped
  snr_cap_db: null
  layers: 2
  estimator: lmmse
  streams: 2
  prediction: true
  p_max_dbm: -10
  backoff_db: 12
  max_penalty_db: 20
frame:
  subcarriers: 64
  max_offset_ppm: 50
  prefix_samples: 16
  data_symbols: 12
  turnaround_s: 0.005
  lead_in_s: 0.0002
  pipelined: true
  longest_echo_s: 3.0e-07
  latency_samples: 384
receiver:
  detector: lmmse
  fronthaul_noise: true
  feedback_passes: 2
  max_nodes: 100000
  ldpc_iterations: 50
calibration:
  reciprocity: true
  directory: null
  apply: true
  max_age_s: 86400
control:
  link: network
  cell: 0
  downlink_symbols: null
  uplink_symbols: null
  host: 127.0.0.1
  port: 27600
  keys: null
  latency_s: 0.01
  start_wait_s: 30
  min_aps: 1
sim:
  profile: b210
  impairments:
    converter_bits: null
    clipping: null
    full_scale_dbm: null
    saturation_db: null
    am_pm_deg: null
    settling_s: null
    settling_gain_db: null
    settling_phase_deg: null
    noise_figure_db: null
    phase_noise_deg: null
    phase_noise_corner_hz: null
    tx_iq_image_dbc: null
    rx_iq_image_dbc: null
    lo_leakage_dbc: null
    dc_offset_dbfs: null
    distortion_db: null
    chain_gain_db: null
    chain_phase_deg: null
    chain_delay_samples: null
    random_phase: null
    latency_samples: null
    latency_per_start: null
    timestamps: null
    drift_deg: null
    clock_tolerance_ppm: null
    clock_error_ppm: null
    wander_hz: null
    lead_time_s: null
  nodes: {}
  distance_m:
  - 3
  - 10
  path_loss: free_space
  delay_spread_s: 5.0e-08
  rice_factor_db: null
  doppler_hz: 0
  moving_db: 0
  wifi:
    duty: 0
    burst_s:
    - 0.0002
    - 0.002
    level_dbm: -80
  hosts:
    work_s: 0
    message_s: 0
    stall_s: 0
    stall_every_s: 10
  isolation_db: 50
  history_s: 0.1
  faults: []
  host: 127.0.0.1
  port: 27601
  stall_s: 1
model:
  phase_error_deg: 0
  mixing_db: null
  distortion_db: null
  phase_jitter_deg: 0
