"""Subclasses of `Policy` that each run one learner, so that no `learner=` is needed."""

import inspect

from nash_agents.policy import Policy


class CALAPolicy(Policy):
    """The paper's learner. Options: the schedules `gamma` and `sigma`, and `start`."""

    default_learner = "cala"


class AdaptivePolicy(Policy):
    """Our learner for any game, with nothing to tune."""

    default_learner = "adaptive"


class OrthogonalPolicy(Policy):
    """Our learner for high precision. It needs `index` and `n_agents`."""

    default_learner = "orthogonal"


class ResponsivePolicy(Policy):
    """Our learner for announced prices. Hand `act` the price."""

    default_learner = "responsive"


class RegularizedPolicy(Policy):
    """Tatarenko and Kamgarpour 2020. Options: `gamma`, `sigma`, `epsilon`, `shrink`."""

    default_learner = "regularized"


class SpherePolicy(Policy):
    """Bravo, Leslie and Mertikopoulos 2018. Options: `step`, `probe`."""

    default_learner = "sphere"


class BarrierPolicy(Policy):
    """Ba, Lin, Zhang and Zhou 2021. Options: `step`, `beta`."""

    default_learner = "barrier"


class ResidualPolicy(Policy):
    """Huang and Hu 2023. Options: `step`, `probe`."""

    default_learner = "residual"


def _extend_docstring(policy_class: type[Policy]) -> None:
    """Append the arguments of `Policy`, and an example, to the docstring of `policy_class`."""
    after_summary = (inspect.getdoc(Policy) or "").partition("\n\n")[2]
    arguments = after_summary.partition(">>>")[0]
    policy_class.__doc__ = f"""{inspect.getdoc(policy_class)}

{arguments}>>> from nash_env import ChargingSet
>>> policy = {policy_class.__name__}(ChargingSet([4, 4], energy=5), index=0, n_agents=1)
>>> action = policy.act([0.1, 0.3])  # any announced price
>>> policy.observe(reward=-action @ action)
>>> float(policy.strategy.sum().round(6))
5.0"""


for _policy_class in Policy.__subclasses__():
    if _policy_class.__module__ == __name__:
        _extend_docstring(_policy_class)
