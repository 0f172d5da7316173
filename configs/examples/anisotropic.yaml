# Eight parameters of falling importance, on a cube with a cut corner and a hole.
# Next: wlsrun adapt anisotropic.yaml --tolerance 1e-4 --budget 500 --out anisotropic
domain:
  type: implicit
  box: [[-1, 1], [-1, 1], [-1, 1], [-1, 1], [-1, 1], [-1, 1], [-1, 1], [-1, 1]]
  where:
    - y1 + y2 + y3 + y4 + y5 + y6 + y7 + y8 <= 1.5
    - (y1 - 0.2)^2 + y2^2 + y3^2 >= 0.25
function: 1 / (2 + y1/2 + y2/8 + y3/32 + y4/128 + y5/512 + y6/2048 + y7/8192 + y8/32768)
index_set:
  - TD
  - {type: TD, weights: [1, 1.7, 2.3, 3, 3.7, 4.3, 5, 5.7], name: weighted TD}
orders: {from: 1, to: 4}
sampler: volume
m_rule: 2*n
algorithm: thinned
repetitions: 5
figures: {abscissa: evaluations}
