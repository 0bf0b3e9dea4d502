"""Takes with rest round the gesture: as published, cropped by time, and by `data.active_only`."""

from tables.everyday import rounded
from tables.lab import by_subject, markdown

import emgjax

READING = {"pattern": "data/sub{subject}/M{label}T{repetition}.csv", "rate": 200, "rest_label": 1}
PARTS = {
    "whole": {},
    "crop": {"data.crop_ms": (2000, 3500)},
    "active": {"data.active_only": True},
}


def takes(lab):
    source = READING | {"name": "folder", "path": str(lab.folder / "myo_takes")}
    config = emgjax.get_config("recommended", {"data": source, "sweep.variants": PARTS})
    run = lab.run("takes", config)
    accuracy = [by_subject(run, method, "accuracy") for method in PARTS]
    rows = [(person, *(rounded(a[person]) for a in accuracy)) for person in accuracy[0].index]
    rows.append(("**mean**", *(rounded(a.mean()) for a in accuracy)))
    header = "person", "whole takes", "`crop_ms=2000,3500`", "`active_only`"
    return markdown(header, rows)


TABLES = (takes,)
