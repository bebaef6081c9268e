"""What follows the model: trees on a network's residuals, and a classifier's probabilities."""

from graphfh.correction.method import check_features, corrected
from graphfh.correction.probabilities import with_probabilities
from graphfh.correction.trees import Forest
