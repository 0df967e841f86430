"""The paper's reproduction at a size for tests."""

from dataclasses import replace

from pnjax.estimators.eks import EKS
from pnjax.studies.paper import design

# Compiling is most of the cost, so one smoother stands in for the methods that MAP is compared with.
TINY = replace(
    design.QUICK,
    mse_snrs=(10, 20),
    ser_snrs=(16,),
    mse_blocks=256,
    newton_blocks=32,
    batch_blocks=32,
    position_blocks=2048,
    ser_blocks=1024,
    most_ser_blocks=1024,
    min_errors=10**6,
    estimators={
        name: estimator if name.startswith("map") else EKS(order=1)
        for name, estimator in design.QUICK.estimators.items()
    },
)
