"""Signs that a finished method's scores are not those of a model that has learned its task."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from emgjax._common.notes import merged
from emgjax._common.recording import Name, name_order
from emgjax.experiment.folder.predictions import Predictions
from emgjax.experiment.folder.records import MethodRecord, Training

_COLLAPSED = 1e-3  # The spread of the class centroids, against the length of an embedding.
_NEAR_CHANCE = 0.15
_MOST_NAMED = 10
_STILL_FALLING = 0.05


def doubts(
    method: MethodRecord,
    members: Sequence[Predictions],
    accuracies: Sequence[float],
    trainings: Sequence[Training],
) -> Iterator[str]:
    """Sentences for the terminal and the report. Each follows the method's name.

    `accuracies` are the members' balanced ones.
    """
    if who := _named(member.subject for member in members if _collapsed(member)):
        yield (
            f"has collapsed for {who}: every gesture has the same embedding. Lower "
            "train.learning_rate or the loss's weights, and look for flat signal with `emgjax "
            "inspect`."
        )
    by_subject = defaultdict(list)
    for member, accuracy in zip(members, accuracies, strict=True):
        if not np.isnan(accuracy):
            by_subject[member.subject].append((accuracy, 1 / len(member.classes)))
    if who := _named(subject for subject, own in by_subject.items() if _near_chance(own)):
        yield (
            f"is near chance for {who}. Check the labels, the channels and the rate with `emgjax "
            "inspect`. After the armband was put on again, see adapt.name."
        )
    if who := _named(member.subject for member in members if not member._vouched):
        budget = method.settings["threshold.target"]
        yield (
            f"has too little held-out signal to vouch for {budget:g} false activations an hour for "
            f"{who}, so the real rate may be higher. That takes {180 / budget:.1f} minutes of cued "
            "signal, and as much of any background: see protocol.validation_repetitions."
        )
    for warning in merged(warning for member in members for warning in member._warnings):
        yield f"had trouble adapting to {warning}"
    # A network that is tuned from a base takes a set number of steps, so as not to forget it.
    tuned = method.has_base
    epochs = method.settings["train.max_epochs"]
    trainings = [] if tuned else trainings
    if who := _named(s for one in trainings if _still_learning(one, epochs) for s in one.subjects):
        yield (
            f"was still learning for {who} when it stopped after {epochs} epochs, so its scores "
            "may be too low. Run it in a new workdir with a higher train.max_epochs."
        )


def _collapsed(member: Predictions) -> bool:
    arrays = member._outputs.read(("centroids", "sample_train_embedding"))
    if len(arrays) < 2:
        return False
    centroids = arrays["centroids"].astype(float)
    sample = arrays["sample_train_embedding"].astype(float)
    spread = np.square(centroids - centroids.mean(0)).mean()
    return bool(spread <= _COLLAPSED**2 * np.square(sample).mean() + 1e-18)


def _near_chance(accuracies: list[tuple[float, float]]) -> bool:
    """Within 15 points of guessing, and less than twice as good."""
    accuracy, chance = np.mean(accuracies, 0)
    return bool(accuracy < chance + min(chance, _NEAR_CHANCE))


def _still_learning(training: Training, most_epochs: int) -> bool:
    """The last fifth of its epochs took 5% off the loss, and made 5% of the whole descent."""
    loss = np.array(training.validation_loss, float)
    loss = np.array(training.train_loss, float) if np.isnan(loss).all() else loss
    if training.failed or len(loss) < max(most_epochs, 2):
        return False
    late = -max(len(loss) // 5, 1)
    before = loss[:late].min()
    best = loss[late:].min()
    return bool(before - best > _STILL_FALLING * max(abs(before), loss[0] - best))


def _named(subjects: Iterable[Name]) -> str:
    names = [str(subject) for subject in sorted(set(subjects), key=name_order)]
    if len(names) > _MOST_NAMED + 1:
        return f"subjects {', '.join(names[:_MOST_NAMED])} and {len(names) - _MOST_NAMED} more"
    return f"subject{'s' * (len(names) > 1)} {', '.join(names)}" if names else ""
