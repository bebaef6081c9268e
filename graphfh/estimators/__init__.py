"""The scikit-learn estimators. They hold parameters and results, and delegate."""
