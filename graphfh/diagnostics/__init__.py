"""Fill values, outliers and advice. They read the rows and the fit, and never steer one."""

from graphfh.diagnostics.outliers import Watch
from graphfh.diagnostics.screening import screen, screened
