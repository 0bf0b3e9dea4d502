import functools

import jax
import pytest

import emgjax
from emgjax.config.resolving import resolve
from emgjax.config.shipped import shipped_configs
from emgjax.config.stored import resolve_all


def methods(name, overrides=None):
    return resolve_all(emgjax.get_config(name, overrides))


@pytest.mark.parametrize("name", shipped_configs())
def test_shipped_configs_resolve_and_their_settings_round_trip(name):
    for method in methods(name):
        assert resolve(method.settings()) == method


def test_the_comparison_holds_the_papers_methods_unchanged():
    compared = {m.name.split()[0]: m for m in methods("tam") if m.protocol.name == "loocv"}
    assert list(compared) == ["sdcnn", "dcnn", "svm", "cnnsc", "ecnn"]
    for name, method in compared.items():
        (alone,) = methods(name)
        assert (method.parts, method.train) == (alone.parts, alone.train)


def test_baos_way_with_rest_stays_out_of_the_comparison_of_all_methods():
    (alone,), compared = methods("confscore"), methods("all_methods")
    assert alone.protocol["rest"] and not alone.data.trim_ninapro_rest
    assert len({(method.data, method.protocol["rest"]) for method in compared}) == 1


@pytest.mark.parametrize(("full", "small"), [("liu", "liu_small"), ("wu", "wu_small")])
def test_small_configs_differ_only_in_sizes(full, small):
    sizes = ("maps", "stride", "lstm", "epochs", "batch_size", "draws")
    for large, little in zip(methods(full), methods(small), strict=True):
        changed = {
            key for key, value in large.settings().items() if little.settings()[key] != value
        }
        assert all(key.endswith(sizes) for key in changed), changed


def test_swapping_a_loss_brings_its_defaults_and_scorer():
    config = emgjax.get_config("confscore", {"loss.name": "triplet", "loss.margin": 3})
    (method,) = resolve_all(config)
    assert method.loss["margin"] == 3.0 and method.scorers[0].name == "nearest_centroid"
    (method,) = methods("recommended", {"loss.name": "center"})
    assert method.encoder.name == "mlp"
    assert dict(method.loss.settings) == {"weight": 5e-5, "follow_classes": True}
    assert methods("dcnn", {"loss.name": "lda"})[0].encoder.name == "none"


def test_grids_multiply_variants_and_seeds_stay_within_a_method():
    sweep = {
        "sweep.variants": {"a": {}, "b": {"loss": {"name": "center"}}},
        "sweep.grid": {"train.learning_rate": (0.1, 0.2), "seed": (0, 1)},
    }
    found = {m.name: (m.loss.name, m.train.learning_rate, m.seeds) for m in methods("sdcnn", sweep)}
    assert len(found) == 4 and found["b train.learning_rate=0.2"] == ("center", 0.2, (0, 1))


def test_an_override_wins_over_a_sweep():
    overrides = {"train.learning_rate": 0.5, "protocol.name": "holdout", "scorers": "knn"}
    found = [
        (m.train.learning_rate, m.protocol.name, m.scorers[0].name)
        for m in methods("tam", overrides)
    ]
    assert found == [(0.5, "holdout", "knn")] * 5


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({"train.learning_rte": 1}, "Did you mean 'train.learning_rate'"),
        ({"trian.patience": 1}, "Did you mean 'train.patience'"),
        ({"los.name": "center"}, "Did you mean 'loss.name'"),
        ({"loss.name": "tripplet"}, "Did you mean 'triplet'"),
        ({"loss.margn": 1}, "Did you mean 'loss.margin'"),
        ({"scorers": "knnn"}, "Did you mean 'knn'"),
        ({"scoring.knn.neighbors": 3}, "Did you mean 'scoring.knn.neighbours'"),
        ({"sweep.grid.train.patiense": (1, 2)}, "Did you mean 'train.patience'"),
        ({"sweep.gird.seed": 1}, "Did you mean 'sweep.grid"),
        ({"train.optimiser": "adma"}, "Did you mean 'adam'"),
        ({"train.batch_size": 0}, "above 0"),
        ({"train.batch_size": "many"}, "type int"),
        ({"train.learning_rate": float("nan")}, "type float"),
        ({"threshold.target": 90}, "fraction"),
        ({"threshold.rule": "error"}, "such as 0.02"),
        ({"loss": "center"}, "is a section"),
        ({"loss.name": "svm", "encoder.name": "mlp"}, "cannot train encoder"),
    ],
)
def test_mistakes_are_named(overrides, message):
    with pytest.raises(emgjax.UserError, match=message):
        methods("sdcnn", overrides)


def test_a_broken_config_file_is_reported_with_its_line(tmp_path):
    (tmp_path / "mine.py").write_text("def get_config():\n    return 1 / 0\n")
    with pytest.raises(emgjax.UserError, match=r"mine.py, line 2: ZeroDivisionError"):
        emgjax.get_config(tmp_path / "mine.py")


def test_an_override_reaches_swapped_parts_or_is_refused():
    (method,) = methods("liu", {"sweep.only": "arpl", "loss.weight": 0.5})
    assert method.loss["weight"] == 0.5
    with pytest.raises(emgjax.UserError, match=r"inputs\.rigde"):
        methods("demo", {"sweep.only": "recommended", "inputs.rigde": 0.5})
    swept = methods("sdcnn", {"sweep.grid.loss.name": ("triplet", "center"), "scorers": "knn"})
    assert [method.scorers[0].name for method in swept] == ["knn", "knn"]


def test_own_parts_differ_by_what_they_close_over_and_may_be_wrapped():
    def scaled(factor):
        def loss(outputs, batch, *, shift=0.0):
            return factor * outputs.logits.sum() + shift

        return loss

    losses = [scaled(1), scaled(1), scaled(9), emgjax.Loss(scaled(1), head=None)]
    losses += [functools.partial(scaled(1), shift=2.0), jax.jit(scaled(3))]
    parts = [methods(None, {"loss.name": loss})[0].loss for loss in losses]
    assert {part.name for part in parts} == {"loss"}
    assert parts[0].custom == parts[1].custom and len({part.custom for part in parts}) == 5


def test_an_edit_to_an_own_encoder_is_noticed(tmp_path):
    def digest(name, activation):
        (tmp_path / name).write_text(
            "import flax.linen as nn\n"
            "class Own(nn.Module):\n"
            "    @nn.compact\n"
            f"    def __call__(self, x, mode): return nn.{activation}(x)\n"
            "def get_config(): return {'encoder.name': Own}\n"
        )
        return methods(tmp_path / name)[0].encoder.custom

    assert digest("a.py", "relu") == digest("b.py", "relu") != digest("c.py", "tanh")


@pytest.mark.parametrize("name", ["lda", "recommended", "sdcnn"])
def test_a_variant_keeps_none_of_its_bases_settings(name):
    config = emgjax.get_config("everyday", {"scoring.knn.neighbours": 3, "scorers": "knn"})
    config.sweep.variants = {name: emgjax.variant(config, name)}
    alone = emgjax.get_config(name, {"protocol.name": "holdout"})
    assert resolve_all(config)[0].settings() == resolve_all(alone)[0].settings()
