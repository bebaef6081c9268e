"""A Gaussian process in the space of the rows, by dense algebra: the truth for these tests."""

import numpy as np


def restricted_likelihood(V, fixed, y):
    """Of y with the covariance σ²V and free coefficients on some columns, at the best σ²."""
    inverse = np.linalg.inv(V)
    known = fixed.T @ inverse @ fixed
    P = inverse - inverse @ fixed @ np.linalg.solve(known, fixed.T @ inverse)
    logs = np.linalg.slogdet(V)[1] + np.linalg.slogdet(known)[1]
    return -(logs + (len(y) - len(known)) * np.log(y @ P @ y)) / 2


def kriged(V, across, fixed, fixed_there, y):
    """The best linear unbiased prediction, from the covariances among and with the rows."""
    inverse = np.linalg.inv(V)
    slopes = np.linalg.solve(fixed.T @ inverse @ fixed, fixed.T @ inverse @ y)
    return fixed_there @ slopes + across @ inverse @ (y - fixed @ slopes)


def field_covariance(pencil, filter, levels=None):
    """Q⁻¹ from the modes. With `levels`, each component's mean has that precision instead."""
    root = np.sqrt(pencil.measure)
    values, vectors = np.linalg.eigh(pencil.stiffness.toarray() / np.outer(root, root))
    is_kept = values > (1e-9 if levels else -1)
    modes = vectors[:, is_kept] / root[:, None]
    covariance = modes / filter.penalty(np.sqrt(values[is_kept].clip(0))) @ modes.T
    if levels:
        covariance += np.equal.outer(pencil.components, pencil.components) / levels
    return covariance
