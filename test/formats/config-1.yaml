version: 1
preset: indoor
method: bpda
changes: {pose_uncertainty: true, soft_class: true, exclusive: true, defer: true,
  coupled: true, learn_noise: true, confirm: true, undo: true}
association:
  concentration: 0.5
  decay: 0.001
  gate: 50.0
  tail: 9.0
  count_limit: 4.0
  tempering: 0.3
  ambiguous_below: 0.8
  runner_up: 0.3
  birth: 0.5
  label_error: 0.1
  confusion: {}
noise:
  learnt: true
  translation: 0.02
  heading: 0.01
  tilt: 0.003
  turn: 0.01
  range: 0.04836298300910577
  range_growth: 0.018656352885294252
  lateral: 0.04617983391871136
  lateral_growth: 0.00582868223550374
  drift: 0.03
  offset: 0.04
  moving_classes: []
calibration:
  curvature: [0.0, 0.0, 0.0]
  turn_scale: 0.0
  skew: 0.0
  range_offset: 0.14764955805916694
  range_scale: -0.00551610000119073
  off_axis: 0.0
  latency: 0.0
  doubt: 0.3
sensor:
  up: [-0.05001075813486527, 0.9949899976911875, -0.08656690225061094]
  forward: [-0.055997280621221425, 0.13404555199419146, 0.9893917801122065]
  reach: 4.677186894313183
paper: {sigma: 0.15, null_sigma: 5.0, iterations: 2, merge_distance: 0.4, factor_below: 0.5,
  prune_below: 2.0, prune_period: 50, stale_after: 500, wasserstein: 0.1, anchor: 0.001}
