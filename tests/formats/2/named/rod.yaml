parameters: {x: [0, 1], c: 2}
function: c * exp(x)
index_set: TD
orders: [1, 2, 3]
theta: 20
repetitions: 2
cv_points: 200
algorithm: [streaming, thinned]
