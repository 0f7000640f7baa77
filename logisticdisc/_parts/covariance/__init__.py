"""The covariances: estimators of the variance of a fit."""

from logisticdisc._parts.covariance.base import CovarianceEstimator, ModelBased
from logisticdisc._parts.covariance.jackknife import Jackknife
from logisticdisc._parts.covariance.linearized import Linearized
from logisticdisc._parts.covariance.sandwich import HC0, HC1, Cluster
from logisticdisc._parts.properties import Kind
from logisticdisc._parts.registry import Registry

COVARIANCES: Registry[CovarianceEstimator] = Registry(Kind.COVARIANCE)
COVARIANCES.register(ModelBased, HC0, HC1, Cluster, Jackknife, Linearized)
