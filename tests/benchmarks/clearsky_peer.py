"""Runs statistical-clear-sky 0.4.6 in its own interpreter: MATRIX.npy FITTED.npy. Prints the CPU time."""

import sys
import time

import numpy as np
from solardatatools import clear_day_detection
from statistical_clear_sky.algorithm.iterative_fitting import IterativeFitting

# solar-data-tools 2 moved this function into a class.
clear_day_detection.find_clear_days = clear_day_detection.ClearDayDetection().find_clear_days

matrix = np.load(sys.argv[1])
scale = 4 / matrix.max()  # the weights below are its authors', for a peak of about 4
started = time.process_time()
fitting = IterativeFitting(matrix * scale, solver_type="CLARABEL")
fitting.execute(mu_l=500, mu_r=1000, tau=0.85, verbose=False)
seconds = time.process_time() - started
np.save(sys.argv[2], fitting.estimated_power_matrix / scale)
print(seconds)
