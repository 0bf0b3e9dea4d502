"""A run goes on as it began, even where a default has changed since."""

import dataclasses
from collections.abc import Sequence
from pathlib import Path

from emgjax._common.errors import log_warning
from emgjax._common.files import is_there
from emgjax.experiment.config.method import Method
from emgjax.experiment.folder.reader import RunFolder


def as_begun(methods: Sequence[Method], workdir: Path) -> list[Method]:
    """The methods, with centers that stay in the optimiser's hands where the folder's did."""
    stored = RunFolder(workdir).methods if is_there(workdir / "config.json") else {}
    unfollowed = {
        name
        for name, record in stored.items()
        if record.settings["loss.name"] == "center"
        and not record.settings.get("loss.follow_classes")
    }

    def kept(method: Method) -> Method:
        settings = dict(method.loss.settings)
        if method.name not in unfollowed or not settings.get("follow_classes"):
            return method
        log_warning(
            f"{workdir} began {method.name} with loss.follow_classes=False, and goes on so. For "
            "centers that follow their classes, use another workdir."
        )
        settings["follow_classes"] = False
        loss = dataclasses.replace(method.loss, settings=tuple(settings.items()))
        return dataclasses.replace(method, loss=loss)

    return [kept(method) for method in methods]
