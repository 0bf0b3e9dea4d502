"""Each loss with its head and scorers, by the name that configs use."""

from collections.abc import Callable, Mapping
from typing import Any

import jax
import numpy as np
from jax import Array

from emgjax._common.parts import find
from emgjax._common.settings import asked_for, taken_by
from emgjax.losses._base import Batch, Loss, Outputs
from emgjax.losses._evidential import EvidenceHead, evidential
from emgjax.losses._generated_samples import akpf_game, arpl_game, dias_game
from emgjax.losses._prototypes import (
    KineticHead,
    PrototypeHead,
    ReciprocalHead,
    akpf,
    arpl,
    faem_opl,
)
from emgjax.losses._softmax import (
    CenterHead,
    UnbiasedHead,
    center,
    center_game,
    cross_entropy,
    objectosphere,
)
from emgjax.losses._triplet import triplet

SHIPPED = {
    "triplet": Loss(triplet, None, ("nearest_centroid",)),
    "cross_entropy": Loss(cross_entropy),
    "center": Loss(center, CenterHead, game=center_game),
    "evidential": Loss(
        evidential, EvidenceHead, ("max_probability", "vacuity", "dissonance", "entropy")
    ),
    "faem_opl": Loss(faem_opl, PrototypeHead, ("activation",), background=True),
    "objectosphere": Loss(objectosphere, UnbiasedHead, ("magnitude",), background=True),
    "arpl": Loss(arpl, ReciprocalHead, ("max_logit",)),
    "arpl_cs": Loss(arpl, ReciprocalHead, ("max_logit",), game=arpl_game),
    "akpf": Loss(akpf, KineticHead, ("max_logit",)),
    "akpf_cs": Loss(akpf, KineticHead, ("max_logit",), game=akpf_game),
    "dias": Loss(cross_entropy, UnbiasedHead, game=dias_game),
}


def get(loss: str | Callable[..., Array] | Loss, settings: Mapping[str, Any] | None = None) -> Loss:
    """A loss with its head and scorers, from its name or its function.

    Your own function gets a linear head. Given its `settings`, one that never reads the logits
    gets no head, and is scored by `nearest_centroid`. `arpl_cs`, `akpf_cs` and `dias` train further
    networks, so they have a name but no function.

    >>> from emgjax import losses
    >>> loss = losses.get("center")
    >>> loss.objective is losses.center, loss.head is losses.CenterHead, loss.scorers
    (True, True, ('max_probability',))
    """
    made = find("loss", loss, SHIPPED, Loss)
    bare = callable(loss) and made == Loss(loss)
    if bare and settings is not None and not _reads_logits(made.objective, settings):
        return Loss(made.objective, None, ("nearest_centroid",))
    return made


def _reads_logits(objective: Callable[..., Array], settings: Mapping[str, Any]) -> bool:
    """One that fails without them is taken to. If the cause is another, training reports that."""
    batch, embedding = Batch(np.arange(8) % 2), jax.ShapeDtypeStruct((8, 4), np.float32)
    read = []

    class Watched(Outputs):
        def __getattribute__(self, name: str) -> Any:
            read.append(name)
            return super().__getattribute__(name)

    def cost(embedding: Array, batch: Batch) -> Array:
        inputs = jax.numpy.zeros((8, 1, 1, 4))
        offered = {"second_view": Watched(embedding), "inputs": inputs, "subjects": batch.labels}
        further = {name: offered[name] for name in asked_for(objective, given=2)}
        return objective(Watched(embedding), batch, **further, **taken_by(objective, settings))

    try:
        jax.eval_shape(cost, embedding, batch)
    except Exception:
        return True
    return "logits" in read
