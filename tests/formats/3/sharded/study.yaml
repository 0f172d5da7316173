cases:
  ring:
    domain: annulus
    function: [{name: plane, formula: y1 + y2}, {name: ridge, python: "model.py:ridge"}]
    sampler: [christoffel, {name: first, python: "plugins.py:first"}]
    method: [least_squares, {name: mean, python: "plugins.py:mean"}]
  square:
    domain: {type: box, dim: 2}
    function: exp(y1)
    algorithm: thinned
    theta: auto
    sampler: [christoffel, nested]
index_set: TD
orders: [1, 2]
theta: 5
m_rule: 3*n
repetitions: 3
cv_points: 40
