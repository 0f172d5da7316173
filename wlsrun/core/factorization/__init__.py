"""The factorization W = QR of a basis on a quadrature, by each algorithm."""
