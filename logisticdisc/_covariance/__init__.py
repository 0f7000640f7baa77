"""The covariances: estimators of the variance of a fit."""

from logisticdisc._covariance.base import CovarianceEstimator, ModelBased
from logisticdisc._covariance.jackknife import Jackknife
from logisticdisc._covariance.linearized import Linearized
from logisticdisc._covariance.sandwich import HC0, HC1, Cluster
from logisticdisc._storage.registry import Registry

COVARIANCES: Registry[CovarianceEstimator] = Registry("covariance")
COVARIANCES.register(ModelBased, HC0, HC1, Cluster, Jackknife, Linearized)
