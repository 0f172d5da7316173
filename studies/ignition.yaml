# The ignition delay of hydrogen in air, by Cantera. It spans five decades, and bends at the second explosion limit.
parameters:
  T: {range: [900, 1500], unit: K}
  p: {range: [1, 30], unit: atm, scale: log}
  phi: [0.4, 2]
function: {command: "../.venv/cantera/bin/python ignition.py {T} {p} {phi}"}  # `make peers` installs that Python
outputs: {delay: {unit: s}}
