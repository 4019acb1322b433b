"""The real gateway against a simulated plant, faster than life."""

from pvheadroom_hil.demo.run import run_demo
from pvheadroom_hil.demo.show import demo_summary, plot_demo

__all__ = ["demo_summary", "plot_demo", "run_demo"]
