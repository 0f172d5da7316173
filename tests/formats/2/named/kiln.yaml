parameters:
  T: {range: [1, 2], unit: K}
  gap: 0.5
  k: {range: [1, 100], scale: log}
  rest: {formula: 3 - T}
function: {command: "sh kiln.sh {T} {gap} {k} {rest}"}
outputs: [heat, loss]
