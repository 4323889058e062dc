"""The plot of a portfolio's loss distribution."""

from matplotlib.axes import Axes

from pd_models.data.errors import check_choice
from pd_models.plots.canvas import OBSERVED, axes, legend, literal
from pd_models.risk.regulatory.loss import PortfolioLoss


def loss_distribution(
    loss: PortfolioLoss, group: int | str = "total", *, ax: Axes | None = None
) -> Axes:
    """A histogram of the losses on a log axis, which shows the tail, with its risk measures.

    Parameters
    ----------
    loss
        The result of `risk.portfolio_loss`, whose help gives the assumptions and the source.
    group
        The group whose losses to show, as a row label of ``loss.summary``. By default it is the
        whole portfolio.
    ax
        The matplotlib axes to draw on. By default a new figure is made.

    Returns
    -------
    Axes
        The axes, with lines at the expected loss, the value at risk and the expected shortfall.
        Where the parameters are uncertain, a dotted line marks the value at risk if they were
        known.

    Examples
    --------
    >>> loss = pdm.risk.portfolio_loss(0.01, 100, obligors=500, random_seed=1, progressbar=False)
    >>> ax = pdm.plots.loss_distribution(loss)
    """
    check_choice("group", group, loss.summary.index)
    row = loss.summary.loc[group]
    ax = axes(ax)
    level = f"{100 * loss.confidence:g}%"
    ax.hist(loss.losses[group], bins=60, log=True, alpha=0.5)
    ax.axvline(row["expected_loss"], color=OBSERVED, label="expected loss")
    if row["parameter_share"]:
        label = f"{level} VaR if parameters were known"
        ax.axvline(row["plug_in_value_at_risk"], color="C1", linestyle=":", label=label)
    ax.axvline(row["value_at_risk"], color="C1", label=f"{level} value at risk")
    ax.axvline(row["expected_shortfall"], color="C3", label=f"{level} expected shortfall")
    ax.set(xlabel=literal(f"Loss ({group})"), ylabel="Scenarios")
    return legend(ax, loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2)
