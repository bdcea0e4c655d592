from collections import Counter
from dataclasses import replace

import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from tones import labels_only

from sleepnets import Pipeline
from sleepnets.data.samplers import EvaluationSampler, SamplerConfig, TrainingSampler
from sleepnets.data.splits import whole
from sleepnets.data.windows import GENERATED, Span, TrainingBatches

nights = st.lists(st.lists(st.integers(-1, 4), max_size=70), min_size=1, max_size=4).map(
    lambda lists: [whole(labels_only([*stages, 1])) for stages in lists]
)
ranks = st.integers(1, 3)


def draws(spans, config, ranks=1, number=0, done=0):
    samplers = [
        TrainingSampler(spans, config, seed=3, rank=r, ranks=ranks, position=lambda: (number, done))
        for r in range(ranks)
    ]
    steps = [list(sampler) for sampler in samplers]
    assert {len(own) + done for own in steps} == {len(samplers[0])}
    return steps


def counted(spans, steps):
    """How often each (span, epoch, copy) with a label enters the loss."""
    times = Counter()
    for draw in (draw for own in steps for draw in own):
        for row, at in zip(*np.nonzero(draw.weight), strict=True):
            span, epoch, copy = draw.span[row], draw.first[row] + at, draw.copy[row]
            stage = spans[span].stages[epoch]
            if stage == 1 or (stage >= 0 and copy == 0):
                times[span, epoch, copy] += draw.weight[row, at]
    return times


def expected(spans, copies):
    return {
        (index, epoch, copy)
        for index, span in enumerate(spans)
        for epoch, stage in enumerate(span.stages)
        for copy in ([0, *copies] if stage == 1 else [0] if stage >= 0 else [])
    }


@given(nights, ranks, st.sampled_from([1, 7]), st.integers(0, 5))
def test_a_pass_holds_each_epoch_and_each_n1_copy_in_batches_of_one_size(
    spans, ranks, length, number
):
    config = SamplerConfig(batch_size=4, length=length, noisy_copies=3, generated=True)
    steps = draws(spans, config, ranks, number)
    assert {draw.weight.shape for own in steps for draw in own} == {(4, length)}
    times = counted(spans, steps)
    assert set(times) == expected(spans, [1, 2, 3, GENERATED])
    assert sum(times.values()) - len(times) < 4 * ranks * length, "only the last batch is filled"


@given(nights)
def test_oversampling_long_rows_gives_the_stages_equal_weight(spans):
    steps = draws(spans, SamplerConfig(batch_size=1, length=7, sampling="oversample"))
    totals = Counter()
    for (span, epoch, _), weight in counted(spans, steps).items():
        totals[spans[span].stages[epoch]] += weight
    assert len(set(totals.values())) == 1


@given(nights, ranks, st.booleans())
def test_state_is_carried_only_along_one_night(spans, ranks, in_blocks):
    spans = [replace(span, night=spans[0].night) for span in spans] if in_blocks else spans
    steps = draws(spans, SamplerConfig(batch_size=3, length=5, in_order=True), ranks)
    times = counted(spans, steps)
    assert set(times) == expected(spans, [])
    assert ranks > 1 or set(times.values()) == {1}
    for own in steps:
        assert not own[0].continues
        for before, draw in zip(own, own[1:], strict=False):  # noqa: RUF007
            follows = (
                np.array_equal(draw.span, before.span) and (draw.first == before.first + 5).all()
            )
            assert draw.continues == follows


def test_passes_differ_and_resuming_gives_the_rest_of_one():
    spans, config = [whole(labels_only(np.arange(50) % 5))], SamplerConfig(batch_size=4)

    def order(**position):
        return [draw.first.tolist() for draw in draws(spans, config, **position)[0]]

    assert order(number=1) != order(number=0)
    assert order(number=1, done=5) == order(number=1)[5:]


@given(st.integers(1, 9), st.integers(1, 4))
def test_evaluation_gives_each_span_to_one_rank(count, ranks):
    shares = [list(EvaluationSampler(range(count), ranks, rank)) for rank in range(ranks)]
    assert len({len(share) for share in shares}) == 1
    assert sorted(n for share in shares for n in share if n >= 0) == list(range(count))


@given(st.integers(0, 10), st.integers(1, 12), st.sampled_from([1, 3, 5]), st.sampled_from([1, 4]))
def test_windows_carry_their_label_and_see_nothing_beyond_their_span(
    tmp_path_factory, start, size, context, length
):
    pipeline, path = Pipeline(rate_hz=64, context=context), tmp_path_factory.mktemp("n") / "n.npy"
    np.save(path, np.arange(1, 25, dtype=np.float32)[:, None].repeat(pipeline.epoch_samples, 1))
    night = replace(labels_only(np.arange(24) % 5), path=path)
    spans = [Span(night, start, night.stages[start : start + size])]
    for draw in draws(spans, SamplerConfig(batch_size=3, length=length))[0]:
        batch = TrainingBatches(spans, pipeline)[draw]
        counts = batch.weight > 0
        for window, stage in zip(batch.windows[counts], batch.stages[counts], strict=True):
            seen = window.view(context, -1).mean(1).int().tolist()
            centre = seen[context // 2]
            assert (centre - 1) % 5 == stage
            around = range(centre - context // 2, centre + context // 2 + 1)
            assert seen == [e if start < e <= start + size else 0 for e in around]
