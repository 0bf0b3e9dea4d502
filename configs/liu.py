"""Liu et al.'s Tables II and III: eight baselines and the ablation. Needs an accelerator.

emgjax run --config=liu --config.data.name=3dc --config.data.path=DIR
"""

from ml_collections import ConfigDict

import emgjax


def get_config() -> ConfigDict:
    config = emgjax.get_config("faem_opl")
    baselines = ("arpl", "arpl_cs", "akpf", "akpf_cs", "objectosphere", "dias")
    two_branches = {"loss.orthogonal_weight": 0.0, "loss.penalty_weight": 0.0}
    paper_weights = {"loss.feature_weight": 1.0, "loss.background_weight": 1.0}
    one_branch = {"loss.branches": 1}
    config.sweep.variants = {
        "faem_opl": {},
        "softmax": {"loss.name": "cross_entropy"},
        "openmax": {"loss.name": "cross_entropy", "scorers": ("openmax",)},
        **{name: {"loss.name": name} for name in baselines},
        "pl": one_branch | {"loss.feature_weight": 0.0, "loss.background_weight": 0.0},
        "pl_f": one_branch | {"loss.background_weight": 0.0},
        "faem": one_branch,
        "faem_mp": two_branches,
        "faem_mp_orth": {"loss.penalty_weight": 0.0},
        "paper_weights": paper_weights,
        "paper_loss": paper_weights | {"loss.pull_prototypes": True},
    }
    return config
