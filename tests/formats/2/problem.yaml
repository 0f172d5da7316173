parameters:
  T: {range: [1, 2], unit: K}
  k: {range: [1, 100], scale: log}
  g: 9.81
where: T * k < 150
outputs: u
