"""`data.blocks`: repetitions made of consecutive pieces of one take."""

from dataclasses import replace

from emgjax._common.errors import UserError
from emgjax._common.recording import Dataset, Name, Recording, Segment, Setup, name_order
from emgjax.data.recutting import changed


def in_blocks(dataset: Dataset, count: int, gap_ms: float) -> Dataset:
    """`dataset` with each take cut into `count` blocks, `gap_ms` apart."""
    note = (
        f"Optimistic: each take is cut into {count} blocks, {gap_ms:g} ms apart, that count as "
        "repetitions (data.blocks). Blocks of one take are more alike than separate takes, so "
        "expect lower scores on a new recording."
    )
    setup = replace(dataset.setup, test_repetitions=())
    return changed(
        replace(dataset, setup=setup, notes=(note, *dataset.notes)),
        lambda _, recordings: _cut(recordings, setup, count, gap_ms),
        f"in {count} blocks, {gap_ms} ms apart",
    )


def _cut(recordings: list[Recording], setup: Setup, count: int, gap_ms: float) -> list[Recording]:
    """A subject's first repetition becomes 1 to `count`, and later ones follow on."""
    gap = round(gap_ms * setup.rate / 1000)
    takes = sorted({segment.repetition for r in recordings for segment in r.segments})
    first = {take: 1 + count * rank for rank, take in enumerate(takes)}
    cut = []
    for recording in recordings:
        pieces = [_blocks(s, first[s.repetition], count, gap) for s in recording.segments]
        short = sum(not own for own in pieces)
        notes = [f"{short} stretch(es) too short for {count} blocks are left out."] * bool(short)
        segments = tuple(block for own in pieces for block in own)
        cut.append(replace(recording, segments=segments, notes=(*recording.notes, *notes)))
    if lost := _labels(recordings) - _labels(cut):
        raise UserError(
            f"Subject {recordings[0].subject}'s takes of {min(lost, key=name_order)!r} are too "
            f"short for {count} blocks, {gap_ms:g} ms apart. Lower data.blocks or "
            "data.block_gap_ms."
        )
    return cut


def _blocks(segment: Segment, first: int, count: int, gap: int) -> list[Segment]:
    """Equal shares of the steady part. The outer blocks keep the transitions beside them."""
    length = (segment.steady_stop - segment.steady_start - gap * (count - 1)) // count
    if length < 1:
        return []
    blocks = []
    for index in range(count):
        start = segment.steady_start + index * (length + gap)
        stop = start + length
        blocks.append(Segment(start, stop, segment.label, first + index, start, stop))
    blocks[0] = blocks[0]._replace(start=segment.start)
    blocks[-1] = blocks[-1]._replace(stop=segment.stop)
    return blocks


def _labels(recordings: list[Recording]) -> set[Name]:
    return {segment.label for recording in recordings for segment in recording.segments}
