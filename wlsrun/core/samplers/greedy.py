"""Adding or removing rows one at a time, each time for the greatest determinant of their Gram matrix.

A row a has the score aᵀHa, and choosing it changes H by rank one: H ← H − HaaᵀH / (shift + aᵀHa).

    To                        H is                                       shift   The best score is
    add up to n rows          the projector off the rows so far          0       the greatest
    add more                  the inverse of the Gram matrix so far      1       the greatest
    remove rows               the same                                   −1      the least

No score ever improves. So only a shortlist follows each choice, until its best is no better than the old
score of a row outside it. One matrix product then updates all the others. The choices are the plain loop's.
"""

import numpy as np
import scipy.linalg

from wlsrun.core.arrays import Array, Integers, compute_row_norms2, make_blocks
from wlsrun.core.space import Space

_ROWS_PER_SHORTLISTED = 16
_MIN_SHORTLIST = 128
_MAX_STEPS = 64  # between two updates of all scores
_TINY = 1e-12  # keeps dependent rows from dividing by zero. Their sample then has an infinite `cond`


def compute_unit_rows(space: Space, indices: Integers) -> Array:
    """Return the rows of Q at `indices`, row-major, with the paper's weights, which give all one length."""
    unit_rows = np.empty((len(indices), space.n))
    for block in make_blocks(len(indices)):
        rows = space.get_rows(indices[block])
        unit_rows[block] = rows / np.sqrt(compute_row_norms2(rows))[:, None]
    return unit_rows


def select_pivots(rows: Array, count: int, first: int) -> Integers:
    """Return `count` pivots of a QR of the transpose. Unit `rows` tie at the start, so `first` is given."""
    first_row = rows[first]
    projector = np.eye(rows.shape[1]) - np.outer(first_row, first_row)
    scores = 1 - (rows @ first_row) ** 2
    scores[first] = -np.inf
    return np.append(first, _select_greedily(rows, projector, scores, count - 1, 0))


def select_additions(rows: Array, gram: Array, count: int, excluded: Integers) -> Integers:
    """Return the indices of `count` of `rows` to add to `gram`, in order, and none of `excluded`."""
    inverse, scores = _compute_scores(rows, gram)
    scores[excluded] = -np.inf
    return _select_greedily(rows, inverse, scores, count, 1)


def select_removals(rows: Array, gram: Array, count: int) -> Integers:
    """Return the indices of `count` of `rows` to remove, in order, from a `gram` that holds them all."""
    inverse, scores = _compute_scores(rows, gram)
    return _select_greedily(rows, inverse, -scores, count, -1)


def _compute_scores(rows: Array, gram: Array) -> tuple[Array, Array]:
    """Return the inverse H of `gram`, and aᵀHa for each of `rows`."""
    identity = np.eye(len(gram))
    jitter = float(_TINY * np.trace(gram) / len(gram))
    lower = np.linalg.cholesky(gram + jitter * identity)
    root = scipy.linalg.solve_triangular(lower, identity, lower=True, check_finite=False)
    return root.T @ root, np.concatenate(
        [compute_row_norms2(rows[block] @ root.T) for block in make_blocks(len(rows))]
    )


def _select_greedily(rows: Array, h: Array, merits: Array, count: int, shift: int) -> Integers:
    """Return `count` indices. A merit is a score, or its negative in a removal, so the greatest wins."""
    sign, chosen = -1.0 if shift < 0 else 1.0, list[int]()
    size = max(len(rows) // _ROWS_PER_SHORTLISTED, _MIN_SHORTLIST)
    while len(chosen) < count:
        if size < len(rows):
            order = np.argpartition(-merits, size)
            best_rows, next_row = order[:size], order[size]
            shortlist, best_outside = np.sort(best_rows), merits[next_row]
        else:
            shortlist, best_outside = np.arange(len(rows)), -np.inf
        short_rows, short_merits, start = rows[shortlist], merits[shortlist], len(chosen)
        updates = np.empty((min(_MAX_STEPS, count - start), len(h)))  # H is h − sign·updatesᵀupdates
        for step in range(len(updates)):
            best = short_merits.argmax()
            if short_merits[best] < best_outside or short_merits[best] == -np.inf:
                updates = updates[:step]
                break
            row, earlier = short_rows[best], updates[:step]
            image = h @ row - (sign * (earlier @ row)) @ earlier
            updates[step] = image / max(sign * (shift + image @ row), _TINY) ** 0.5
            short_merits -= (short_rows @ updates[step]) ** 2
            short_merits[best] = -np.inf
            chosen.append(shortlist[best])
        assert len(updates), "more rows were requested than there are"
        h = h - sign * (updates.T @ updates)
        merits -= compute_row_norms2(rows @ updates.T)
        merits[chosen[start:]] = -np.inf
    return np.array(chosen, dtype=np.int64)
