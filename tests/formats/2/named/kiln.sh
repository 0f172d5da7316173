# The loss cannot be computed above T = 1.9.
awk -v T="$1" -v gap="$2" -v k="$3" -v rest="$4" 'BEGIN {
    printf "heat = %.15g\n", T * log(k) + gap
    if (T > 1.9) print "loss = nan"; else printf "loss = %.15g\n", exp(rest) / (1 + log(k))
}'
