parameters:
  T: {unit: K}
  k: {scale: log}
domain: {type: points, file: cloud.csv}
