# Figure 3 of Adcock, Cardenas, Dexter and Moraga: the stability constant on the square, for n up to 300.
# published_stability.csv, for --overlay, has geometric means of their trials, and one standard deviation of
# the logarithm to each side. They come from github.com/JMcardenas/Towards-optimal-sampling-book.
domain: box
function: y1          # stability does not depend on it
index_set: HC
orders: [1, 8, 19, 28, 48, 67]
m_tilde: 29910
grid: fixed
m_rule: [2*n, 3*n]
sampler: [uniform, christoffel]
repetitions: 50
cv_points: 0
figures:
  plots:
    - {x: n, y: 1/sqrt(gram_min), by: sampler, statistic: geometric_mean, name: published_stability}
  maps: []
