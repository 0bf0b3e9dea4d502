"""What training in bfloat16 does to the SDCNN's scores."""

from tables.lab import by_subject, interval, markdown, spread

PRECISIONS = ("float32", "bfloat16")
METRICS = {"auroc": "AUROC", "accuracy": "accuracy"}


def precision(lab):
    overrides = {
        "data.subjects": tuple(range(1, 13)),
        "protocol": {"name": "open_set", "draws": 2},
        "sweep.variants": {name: {"compute.precision": name} for name in PRECISIONS},
    }
    run, rows = lab.run("precision", lab.config("sdcnn", "3dc", overrides)), []
    for metric, title in METRICS.items():
        exact, rounded = (by_subject(run, name, metric) for name in PRECISIONS)
        rows.append((title, spread(exact), spread(rounded), interval(rounded, exact)))
    return markdown(("", *PRECISIONS, "difference"), rows)


TABLES = (precision,)
