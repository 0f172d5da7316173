"""The paper's own sampler. `wlsrun init plugins` writes an example that explains `space`."""

SHARE = 0.5  # of the points that follow the Christoffel function; the others are uniform


def draw(space, m, rng):
    """Returns m points of the domain, and a weight for each."""
    density = 1 - SHARE + SHARE * space.christoffel(space.points) / space.n
    shares = space.masses * density
    chosen = rng.choice(len(shares), m, p=shares / shares.sum())
    return space.points[chosen], 1 / density[chosen]
