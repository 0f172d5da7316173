parameters:
  T: {range: [1, 2], unit: K}
  load: {distribution: normal, mean: 0, std: 1}
function: max(0, T - 1.3) * exp(load / 4)
outputs: [excess]
index_set: TD
proposal: induced
theta: 10
