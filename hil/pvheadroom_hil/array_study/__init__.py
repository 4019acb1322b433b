"""The comparison of Scolari, Sossan and Paolone (2018), section VI, on the simulated plant."""

from pvheadroom_hil.array_study.study import study_array

__all__ = ["study_array"]
