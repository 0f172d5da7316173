import json
import zipfile

import numpy as np
import pytest

import wlsrun
from tests.support import make_rng
from tests.support.diagnostics import expect_diagnostic
from wlsrun.core.samplers import SAMPLERS


@pytest.mark.parametrize("sampler", SAMPLERS)
def test_fit_call_save_and_load(sampler):
    surrogate = wlsrun.fit(lambda y: np.exp(y[:, 0]), "annulus", 9, sampler=sampler, theta=20)
    points = np.array([[0.5, 0.5], [-0.3, 0.0]])
    np.testing.assert_allclose(surrogate(points), np.exp(points[:, 0]), atol=1e-7)
    surrogate.save("m.npz")
    assert np.array_equal(wlsrun.load("m.npz")(points), surrogate(points))
    assert wlsrun.load("m.npz").report == surrogate.report


def test_shapes_follow_the_points():
    line = wlsrun.fit(lambda y: y[0] ** 2, {"type": "box", "box": [0, 2]}, 2, vectorized=False)
    assert line(1.5) == pytest.approx(2.25)
    assert line([0.5, 1]) == pytest.approx([0.25, 1])
    plane = wlsrun.fit("y1*y2", "box", 2, index_set=[[0, 0], [1, 0], [0, 1], [1, 1]])
    assert plane(np.full((4, 3, 2), 0.5)) == pytest.approx(np.full((4, 3), 0.25))
    with pytest.raises(wlsrun.InputError, match=r"shape \(N, 2\)"):
        plane([1, 2, 3])


def test_a_cloud_s_model_warns_in_its_hole_but_not_on_fresh_points():
    def sample_ring(count, seed):
        angles, radii = make_rng(seed).uniform([0, 0.7], [2 * np.pi, 1], (count, 2)).T
        return np.column_stack([radii * np.cos(angles), radii * np.sin(angles)])

    wlsrun.fit("y1", sample_ring(5000, 0), 2).save("m.npz")
    model = wlsrun.load("m.npz")
    assert model.contains(sample_ring(500, 1)).all()
    with expect_diagnostic("points_extrapolated", wlsrun.OutsideDomainWarning, count="1", total="1"):
        model([0, 0])


def test_mistakes_raise_the_package_s_errors():
    with pytest.raises(wlsrun.InputError, match="Did you mean 'annulus'"):
        wlsrun.fit("y1", "anulus", 2)
    with pytest.raises(wlsrun.WlsrunError, match="vectorized"):
        wlsrun.fit(lambda y: y[0] + y[1], "box", 2)


def test_a_model_is_plain_arrays_and_a_newer_format_is_refused():
    wlsrun.fit("y1", "box", 1).save("m.npz")
    arrays = dict(np.load("m.npz", allow_pickle=False))
    assert all(name.endswith(".npy") for name in zipfile.ZipFile("m.npz").namelist())
    header = json.loads(arrays["header"].tobytes()) | {"format": 99}
    np.savez("new.npz", **arrays | {"header": np.frombuffer(json.dumps(header).encode(), np.uint8)})
    with pytest.raises(wlsrun.InputError, match="Upgrade wlsrun"):
        wlsrun.load("new.npz")


def test_a_model_is_cut_off_at_its_bound():
    wlsrun.fit("y1", "box", 1, bound=1.5).save("m.npz")
    values = wlsrun.load("m.npz")([[-9, 0], [1.25, 0], [2, 0]], warn=False)
    assert values == pytest.approx([-1.5, 1.25, 1.5])
