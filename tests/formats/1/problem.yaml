domain: swiss_cheese
function: y1 + y1*y2
index_set: TD
orders: [1, 2]
theta: 5
repetitions: 2
cv_points: 50
