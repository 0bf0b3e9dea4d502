"""Progress bars for the terminal and for notebooks."""

import sys

from tqdm.auto import tqdm

from emgjax.training import Epoch, Task


def bar(title: str, members: int) -> tqdm:
    form = "{desc}: {percentage:3.0f}%|{bar}| {n:.1f}/{total} members [{elapsed}, {remaining} left]"
    watched = sys.stderr.isatty() or "ipykernel" in sys.modules
    pause = 0.2 if watched else 30
    return tqdm(
        desc=title, total=members, bar_format=form, mininterval=pause, miniters=0, smoothing=0
    )


class TrainingBar:
    """Counts an unfinished member by its epochs, against what its method's finished ones needed."""

    def __init__(self, shown: tqdm, tasks: list[Task]) -> None:
        self._bar = shown
        self._expected = {task.method: float(task.schedule.max_epochs) for task in tasks}
        self._lengths: dict[str, tuple[int, int]] = {}
        self._counted: dict[tuple[str, str], float] = {}

    def epoch(self, news: Epoch) -> None:
        self._count(news.method, news.member, min(news.epoch / self._expected[news.method], 0.95))

    def finished(self, task: Task, epochs: int) -> None:
        members, total = self._lengths.get(task.method, (0, 0))
        self._lengths[task.method] = members + 1, total + epochs
        self._expected[task.method] = max((total + epochs) / (members + 1), 1)
        self._count(task.method, task.name, 1)

    def _count(self, method: str, member: str, share: float) -> None:
        gain = share - self._counted.get((method, member), 0)
        self._counted[method, member] = share
        self._bar.update(min(round(self._bar.n + gain, 9), self._bar.total) - self._bar.n)
