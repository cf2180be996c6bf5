"""What the plots of sweeps and tunings share."""

from matplotlib.axes import Axes
from matplotlib.ticker import LogLocator, NullFormatter


def plain_log_ticks(axes: Axes) -> None:
    """Label logarithmic axes with plain numbers, as a page typesets no mathematics."""
    for axis in (axes.xaxis, axes.yaxis):
        if axis.get_scale() == "log":
            low, high = axis.get_view_interval()
            axis.set_major_locator(LogLocator(subs=(1,) if high > 50 * low else (1, 3)))
            axis.set_major_formatter(lambda x, _: f"{x:.3g}".replace("e+0", "e"))
            axis.set_minor_formatter(NullFormatter())
