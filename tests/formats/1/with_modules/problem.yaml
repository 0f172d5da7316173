domain: box
function: {python: "model.py:u"}
index_set: TD
orders: 1
theta: 5
repetitions: 1
cv_points: 0
