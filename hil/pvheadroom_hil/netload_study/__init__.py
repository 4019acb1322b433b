"""The study of Sossan, Nespoli, Medici and Paolone (2018), on a simulated street or on measured data."""

from pvheadroom_hil.netload_study.street import Street, simulated_street
from pvheadroom_hil.netload_study.study import study_netload

__all__ = ["Street", "simulated_street", "study_netload"]
