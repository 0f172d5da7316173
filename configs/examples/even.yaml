# An even function on the annulus. Its odd coefficients vanish, which must not stop adapt.
# Next: wlsrun adapt even.yaml --tolerance 1e-6 --budget 2000 --out even
domain: annulus
function: cos(3*y1) * exp(-y2^2)
index_set: TD
orders: {from: 1, to: 16}
algorithm: thinned
repetitions: 20
