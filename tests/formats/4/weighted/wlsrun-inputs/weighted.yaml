parameters:
  a: {distribution: normal, mean: 0, std: 1}
  b: [0, 1]
function: {python: "weighted_model.py:compute_value"}
index_set: TD
orders: [1, 2]
proposal: induced
grid: fixed
theta: 10
m_rule: 3*n
metrics: [true_cond, lebesgue, {python: "weighted_model.py:compute_origin_error", name: origin_error}]
repetitions: 2
cv_points: 200
