"""Error estimates over the domain and at each point, and the detection of outliers and failure regions."""
