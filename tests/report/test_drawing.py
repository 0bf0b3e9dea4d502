import numpy as np
import pytest
from sklearn.decomposition import PCA
from sklearn.manifold import TSNE, trustworthiness

from emgjax.report import projections
from emgjax.report.page import Page

pytestmark = pytest.mark.filterwarnings("error")


def clusters(count):
    rng = np.random.default_rng(0)
    return 2 * rng.normal(size=(8, 12))[np.arange(count) % 8] + rng.normal(size=(count, 12))


def test_the_principal_plane_is_scikit_learns():
    points = clusters(50) + 100
    ours, theirs = projections.principal_plane(points), PCA(2).fit(points)
    np.testing.assert_allclose(ours.project(points), theirs.transform(points), atol=1e-6)
    np.testing.assert_allclose(ours.explained, theirs.explained_variance_ratio_)


@pytest.mark.parametrize(("count", "scale"), [(200, 1), (200, 1e-6), (40, 1e6)])
def test_t_sne_keeps_neighbours_as_well_as_scikit_learns(count, scale):
    points, perplexity = clusters(count), min(20, count / 3)
    ours = projections.t_sne(scale * points, perplexity)
    theirs = TSNE(perplexity=perplexity, max_iter=400, method="exact").fit_transform(points)
    assert trustworthiness(points, ours) > trustworthiness(points, theirs) - 0.01


def test_t_sne_keeps_repeated_points_together():
    places = projections.t_sne(np.eye(3)[[0, 0, 0, 0, 1]], 5 / 3)
    assert np.ptp(places[:4], axis=0).max() < np.abs(places[4] - places[0]).max()


@pytest.mark.parametrize("name", ["fist é", "кулак"])
def test_a_pdf_embeds_truetype_with_every_letter_of_a_name(tmp_path, name):
    with Page(tmp_path).figure("one", "") as (axes,):
        axes.set_yticks([0], [name])
    pdf = (tmp_path / "one.pdf").read_bytes()
    assert b"/FontFile2" in pdf and b"/Type3" not in pdf and b"LastResort" not in pdf
