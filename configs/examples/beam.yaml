# A cantilever's deflection under an uncertain load: names, units, distributions and a log scale.
# Next: wlsrun adapt beam.yaml --budget 60 --out beam
parameters:
  load: {distribution: gumbel, mean: 2000, std: 300, unit: N}
  E: {distribution: normal, mean: 210e9, std: 5e9, unit: Pa}
  width: {range: [0.04, 0.08], unit: m}
  height: {range: [0.05, 0.2], scale: log, unit: m}
  span: {value: 2, unit: m}
  inertia: {formula: width * height^3 / 12, unit: m^4}
where: height <= 3*width                 # a narrow beam would buckle sideways
function: load * span^3 / (3 * E * inertia)
outputs: deflection
algorithm: thinned

# Only `design --order` and `sweep` use the rest.
index_set: TD
orders: {from: 1, to: 6}
repetitions: 5
