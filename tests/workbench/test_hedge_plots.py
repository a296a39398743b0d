"""Pictures of a hedge."""

import numpy as np
import pytest
from support import MARKET

import gmwb
from gmwb import workbench
from gmwb.workbench import style

CONTRACT = gmwb.Contract(withdrawal_rate=0.25, withdrawals_per_year=1, premium=1000)


def hedged(**settings):
    return gmwb.hedge(CONTRACT, MARKET, fee=0.01, strategy="static", **{"paths": 200} | settings)


def test_the_loss_is_drawn_whole_with_its_tail_marked():
    result = hedged()
    (ax,) = workbench.plot_loss(result).axes
    marks = []
    for patch, profit in zip(ax.patches, (result.profit, result.unhedged), strict=True):
        shares, edges, _ = patch.get_data()
        assert shares.sum() == pytest.approx(100)
        mean = shares @ (edges[1:] + edges[:-1]) / 200
        assert mean == pytest.approx(-profit.mean(), abs=(edges[1] - edges[0]) / 2)
        marks += [np.quantile(-profit, 0.95), -np.sort(profit)[:10].mean()]
    assert [line.get_xdata()[0] for line in ax.lines] == pytest.approx(marks)


def test_too_few_paths_have_no_tail_to_mark():
    (ax,) = workbench.plot_loss(hedged(paths=2)).axes
    assert len(ax.patches) == 2
    assert not ax.lines


@pytest.mark.parametrize(
    "settings", [{}, {"horizon": 1.5, "cost": 0.002}, {"world_strategy": "optimal"}]
)
def test_a_paths_lines_start_together_and_end_apart_by_its_hedging_error(settings):
    result = hedged(**settings)
    to_cover, gains = (x.get_ydata() for x in workbench.plot_hedge(result, 3).axes[0].lines)
    assert gains[-1] - to_cover[-1] == pytest.approx(result.profit[3] + result.liability)
    assert to_cover[0] == pytest.approx(0, abs=0.05)


@pytest.mark.parametrize("plot", [workbench.plot_loss, workbench.plot_hedge])
def test_a_plot_takes_axes_and_refuses_what_is_no_hedge(plot):
    figure, (left, right) = style.panels(1, 2)
    assert plot(hedged(), ax=right) is figure
    assert right.lines
    assert not left.lines
    with pytest.raises(gmwb.InputError, match=r"result.*hedge\("):
        plot(CONTRACT)


def test_a_path_that_was_not_kept_is_refused():
    with pytest.raises(gmwb.InputError, match=r"path=20.*19"):
        workbench.plot_hedge(hedged(), path=20)
