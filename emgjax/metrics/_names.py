"""The metrics of results.csv by name, for checking a config before there are any results."""

LOWER_IS_BETTER = ("ece", "err", "active_error")
ON_VALIDATION = (
    *("accuracy", "balanced_accuracy", "auroc", "auprc", "auarc", "kl", "mec", "bmec", "fit_int"),
    *("tar", "trr", "fit", "acceptance", "accepted_accuracy", "target_accuracy", *LOWER_IS_BETTER),
)
"""Those that validation windows give. They are all of known gestures, and have no times."""
NAMES = (
    *ON_VALIDATION,
    *("err_unrejected", "err_vote", "steady_accuracy", "unadapted_balanced_accuracy"),
    *("oscr", "fpr95", "recall_auroc", "unknown_rejection", "failed", "simulated"),
    *("false_activations_per_minute", "false_activations_per_hour", "wrong_seconds_per_minute"),
    *(
        "instability",
        "guard_rejected",
        "gestures_found",
        "gestures_clean",
        "onset_delay_ms",
        "held",
    ),
)
