"""`run`, `load`, and the `Run` that they return."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from emgjax._common.errors import UserError, log_warning
from emgjax._common.files import local_path
from emgjax._common.recording import Dataset, Name
from emgjax.config.keys import DEFAULTS, flatten
from emgjax.config.labels import ByMethod
from emgjax.config.stored import own_parts, resolve_all, stored_method
from emgjax.config.sweeps import change
from emgjax.experiment.folder.ranking import Variant, choose, ranking
from emgjax.experiment.folder.reader import RunFolder
from emgjax.experiment.folder.register import LAYOUT, SCORING
from emgjax.experiment.folder.results import read_results, write_results

if TYPE_CHECKING:
    import pandas as pd

    from emgjax.config.method import Method
    from emgjax.config.stored import Config
    from emgjax.experiment.folder.predictions import Predictions
    from emgjax.live.recogniser import Recogniser
    from emgjax.training import Epoch


def run(
    config: Config,
    workdir: str | Path,
    *,
    data: Dataset | None = None,
    shard: tuple[int, int] | None = None,
    on_epoch: Callable[[Epoch], object] | None = None,
    report: bool = True,
) -> Run:
    """Trains and scores every member of a config, and writes results.csv and report.html.

    Called again on the same folder, it does only what is missing.

    Args:
        config: from `get_config`, or a shipped config's name, or the path of a config file.
        workdir: the run folder.
        data: recordings to use in place of `data.name`, from `dataset_from_recordings`.
        shard: (index, count), to do only that share of the members. Shards may run at the same
            time. A last call without `shard` gathers their results.
        on_epoch: is called with a `training.Epoch` for each network after each of its epochs: a
            `TensorBoard`, or a function that tells any other tracker.
        report: False leaves out report.html, which `Run.report` can write later.
    """
    from emgjax.experiment.runner import run_methods

    folder = run_methods(
        resolve_all(config),
        local_path(workdir),
        _conclude if report else write_results,
        data=_checked(data),
        shard=shard,
        on_epoch=on_epoch,
    )
    return Run(folder.path, config=config, data=data)


def load(workdir: str | Path, *, config: Config | None = None, data: Dataset | None = None) -> Run:
    """Opens a run folder. Results, predictions and exports need nothing else.

    Args:
        workdir: the run folder.
        config: the config that defines your own parts, if the run used any. A run folder holds no
            code, so running its models again needs this.
        data: the recordings, if the run was made from arrays and is to be scored again.
    """
    return Run(workdir, config=config, data=data)


class Run:
    """A run folder. Wherever a method or a scorer may be named, the default is the first.

    The method "best" is the top of `ranking`, with its scorer unless you name another.
    """

    def __init__(
        self, workdir: str | Path, *, config: Config | None = None, data: Dataset | None = None
    ) -> None:
        self._folder = RunFolder(workdir)
        self._data = _checked(data)
        self._own_parts = own_parts(config)

    def __repr__(self) -> str:
        return f"Run({str(self.workdir)!r})"

    @property
    def workdir(self) -> Path:
        return self._folder.path

    @property
    def methods(self) -> dict[str, dict[str, Any]]:
        """Each method's settings, by dotted key, with every default filled in."""
        return ByMethod({name: dict(one.settings) for name, one in self._folder.methods.items()})

    @property
    def results(self) -> pd.DataFrame:
        """results.csv: method, protocol, scorer, subject, fold, seed, metric, value."""
        if not (self.workdir / "results.csv").exists():
            raise UserError(f"{self.workdir} has no results yet. Repeat its command to finish it.")
        return read_results(self.workdir / "results.csv")

    @property
    def ranking(self) -> pd.DataFrame:
        """Methods and scorers by validation accuracy, then validation AUROC, with no test data.

        Its columns are data, rank, method, scorer, and those two means across subjects. Any other
        `metrics.rank_by` comes before them. Each data set and protocol is ranked on its own.
        """
        return ranking(self._folder)

    def summary(self) -> str:
        """The comparison and the ranking that the command prints."""
        from emgjax.experiment.folder.summary import summary

        return summary(self._folder)

    def predictions(
        self, method: str | None = None, scorer: str | None = None
    ) -> list[Predictions]:
        """The decisions on the test windows, for each subject, fold and seed."""
        return self._folder.predictions(*choose(self._folder, method, scorer)[:2])

    def export(
        self,
        out: str | Path,
        method: str | None = None,
        scorer: str | None = None,
        *,
        training: bool = False,
    ) -> list[Path]:
        """Writes embeddings and predictions as .npz, .csv, .mat or .tsv, and returns the files.

        `training` adds each member's training and validation windows, from the recordings.
        """
        from emgjax.experiment.folder.export import export

        (method, scorer, _) = self._choose(method, scorer)
        further = None
        if training:
            from emgjax.experiment.learned import learned_windows

            further = learned_windows(self._folder, self._on_data(method, None), scorer, self._data)
        return export(self._folder, local_path(out), method, scorer, further)

    def report(
        self, *others: Run, out: str | Path | None = None, methods: Sequence[str] = ()
    ) -> Path:
        """Writes the report again, or one page that compares this run with `others`.

        Of a large sweep it describes only the leading variants, and those named in `methods`.
        """
        from emgjax.report import write_report

        default = Path("comparison.html") if others else self.workdir / "report.html"
        folders = [own._folder for own in (self, *others)]
        return write_report(
            folders,
            local_path(out) if out else default,
            [methods] if isinstance(methods, str) else methods,
        )

    def score(self, overrides: Mapping[str, Any], method: str | None = None) -> Run:
        """Adds scorers, or changes how the run adapts and decides, without training again.

        Args:
            overrides: by dotted key: `scorers`, `scoring.*`, `threshold.*`, `decision.*`,
                `adapt.*`, `metrics.*` or `ensemble`, and `data.path` if the recordings have moved.
            method: the method to change. By default, all of them.
        """
        from emgjax.experiment.runner import rescore_methods

        changes = flatten(overrides)
        for key in changes:
            if not key.startswith((*SCORING, "data.path", *LAYOUT)):
                raise UserError(f"{key} cannot change without training again. Use another workdir.")
        names = (
            [choose(self._folder, method, None).method] if method else list(self._folder.methods)
        )
        methods = [self._method(name, changes, with_data=True) for name in names]
        for changed in methods:
            self._own_parts |= changed.own_parts
        self._folder = rescore_methods(methods, self.workdir, _conclude, self._data)
        return self

    def interpret(
        self,
        method: str | None = None,
        *,
        subject: Name | None = None,
        data_path: str | Path | None = None,
    ) -> Path:
        """Adds Grad-CAM, Mapper and probes to the report, and returns the report's path.

        It reads the recordings again. `data_path` says where they are, if they have moved.
        """
        from emgjax.interpret import interpret

        method = choose(self._folder, method, None).method
        interpret(self._folder, self._on_data(method, data_path), self._data, subject)
        return self.report()

    def recogniser(
        self,
        subject: Name | None = None,
        *,
        method: str | None = None,
        scorer: str | None = None,
        fold: Name | None = None,
        seed: int | None = None,
        refit: bool = False,
        vote: int = 1,
        data_path: str | Path | None = None,
    ) -> Recogniser:
        """One trained member, ready for a live signal.

        Args:
            subject: whose. It may be left out if there is only one.
            method, scorer, fold, seed: which member and scorer. Each defaults to the first.
            refit: train anew on all of the subject's recordings. The run is left as it is.
            vote: how many of the latest decisions take part in a majority vote. With 1, the
                run's own decision rule stays.
            data_path: for `refit`, where the recordings are now.
        """
        from emgjax.experiment import members
        from emgjax.live.recogniser import Recogniser, adjusted, check_vote

        check_vote(vote)
        if refit and fold is not None:
            raise UserError("refit trains on all the data, so it takes no fold.")
        if data_path and not refit:
            raise UserError("Only refit reads the training recordings. Leave their path out.")
        method, scorer, _ = self._choose(method, scorer)
        record = self._folder.method(method)
        parts = self._own_parts
        which: dict[str, Any] = {"subject": subject, "seed": seed}
        if refit:
            on_data = self._on_data(method, data_path)
            found = members.refitted(self._folder, on_data, record, scorer, self._data, **which)
        else:
            found = members.from_run(self._folder, record, scorer, parts, fold=fold, **which)
        return Recogniser(found if vote == 1 else adjusted(found, {}, vote, None))

    def save_base(self, out: str | Path, method: str | None = None) -> Path:
        """Writes the base network as one .npz file, from which `train.base_path` starts other runs.

        Of several, it is that of the first fold and seed.
        """
        from emgjax.experiment.bases import write_base
        from emgjax.experiment.members import base_for

        record = self._folder.method(self._choose(method, None).method)
        write_base(path := local_path(out), base_for(self._folder, record))
        return path

    def _choose(self, method: str | None, scorer: str | None) -> Variant:
        """Says which it took, if nobody asked for that one of several."""
        variant = choose(self._folder, method, scorer)
        if method is None and variant.why:
            log_warning(variant.told)
        return variant

    def _on_data(self, name: str | None, path: str | Path | None) -> Method:
        return self._method(name, {"data.path": path} if path else {}, with_data=True)

    def _method(
        self, name: str | None, changes: Mapping[str, Any] | None = None, *, with_data: bool = False
    ) -> Method:
        """A stored method, ready to run again. `with_data` checks that its data can be had."""
        record = self._folder.method(name)
        if with_data and record.settings["data.name"] == "arrays" and self._data is None:
            raise UserError("This run was made from arrays. Pass them to emgjax.load as `data`.")
        settings = change(DEFAULTS | record.settings, dict(changes or {}))
        swapped = {key.removesuffix(".name") for key in changes or ()}
        custom = [prefix for prefix in record.custom if prefix not in swapped]
        method = stored_method(settings, custom, self._own_parts)
        if (
            method.adapts
            or "budget" in (method.threshold.rule, record.settings["threshold.rule"])
            or record.settings["adapt.name"] != "none"
            or record.settings.get("adapt.drift")
        ):
            # Adapting and budgets are stored with each scorer's results, so all are scored again.
            chosen = [part.given for part in method.scorers if part.name not in record.scorers]
            settings["scorers"] = [*record.scorers, *chosen]
            method = stored_method(settings, custom, self._own_parts)
        return method


def _conclude(folder: RunFolder) -> None:
    from emgjax.report import write_report

    write_results(folder)
    write_report([folder], folder.path / "report.html")


def _checked(data: Dataset | None) -> Dataset | None:
    if data is None or isinstance(data, Dataset):
        return data
    if isinstance(data, str | Path):
        cure = (
            f"`emgjax.load_dataset(NAME, {str(data)!r})`, where NAME is 'folder' for your own files"
        )
    else:
        cure = (
            "`emgjax.dataset_from_recordings(recordings, rate=...)`, with each recording from "
            "`emgjax.recording_from_arrays(signal, labels)`"
        )
    raise UserError(f"data must be a data set, not a {type(data).__name__}. Give it {cure}.")
