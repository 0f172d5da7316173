parameters: {x: [0, 1]}
function: {command: "sh sim.sh data/mesh.node {x}"}
index_set: TD
orders: [0]
m_rule: 3
repetitions: 1
cv_points: 4
