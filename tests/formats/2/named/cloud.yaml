domain: {type: points, file: cloud.csv}
parameters: {T: null, k: {scale: log}}
index_set: TD
m_rule: 2*n
sampler: volume
