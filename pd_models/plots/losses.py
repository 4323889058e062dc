"""The plot of a portfolio's loss distribution."""

from matplotlib.axes import Axes

from pd_models.data.errors import check_choice
from pd_models.plots.canvas import OBSERVED, axes, legend, literal
from pd_models.risk.loss import PortfolioLoss


def loss_distribution(
    loss: PortfolioLoss, group: int | str = "total", *, ax: Axes | None = None
) -> Axes:
    """A histogram of the losses on a log axis, which shows the tail, with its risk measures.

    ``loss`` comes from `risk.portfolio_loss`, which gives the assumptions and the source.

    ``group`` is a row of its summary. ``ax`` is the axes to draw on, by default new ones.

    Examples
    --------
    >>> loss = pdm.risk.portfolio_loss(0.01, 100, obligors=500, random_seed=1, progressbar=False)
    >>> ax = pdm.plots.loss_distribution(loss)
    """
    check_choice("group", group, loss.summary.index)
    row, ax, level = loss.summary.loc[group], axes(ax), f"{100 * loss.confidence:g}%"
    ax.hist(loss.losses[group], bins=60, log=True, alpha=0.5)
    ax.axvline(row["expected_loss"], color=OBSERVED, label="expected loss")
    if row["parameter_share"]:
        label = f"{level} VaR if parameters were known"
        ax.axvline(row["plug_in_value_at_risk"], color="C1", linestyle=":", label=label)
    ax.axvline(row["value_at_risk"], color="C1", label=f"{level} value at risk")
    ax.axvline(row["expected_shortfall"], color="C3", label=f"{level} expected shortfall")
    ax.set(xlabel=literal(f"Loss ({group})"), ylabel="Scenarios")
    return legend(ax, loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2)
