"""What there is to choose from, found without importing any of it."""

import ast

from emgjax.config.parts import PARTS
from emgjax.config.shipped import shipped_configs
from emgjax.data.catalogue import DATASETS


def listing() -> str:
    """Every config, data set and part, with a line on each."""
    configs = {
        name: (ast.get_docstring(ast.parse(file.read_text("utf-8"))) or "").partition("\n")[0]
        for name, file in shipped_configs().items()
    }
    titles = {
        "encoder": "encoders",
        "loss": "losses",
        "optimiser": "optimisers",
        "schedule": "schedules",
        "augment": "augmentations",
        "scorer": "scorers",
        "protocol": "protocols",
        "adapt": "adaptations",
        "decision": "decision rules",
    }
    sections = {"configs": configs, "data sets": DATASETS} | {
        titles.get(kind, kind): parts for kind, parts in PARTS.items()
    }
    return "\n\n".join(
        "\n".join([f"{title}:", *(f"  {name:<22}{about}" for name, about in entries.items())])
        for title, entries in sections.items()
    )
