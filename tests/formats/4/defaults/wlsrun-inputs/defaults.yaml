domain: annulus
function: exp(-y1) * y2
index_set: TD
orders: [1, 2]
repetitions: 2
