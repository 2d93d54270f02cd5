import nash_env
from nash_env.core.dry_run import DryRun


def test_a_dry_run_overrides_members_that_a_world_has():
    # A dry run forwards all other names, so a stale one would let a reset reach the real world.
    world = nash_env.parallel_env().world
    overrides = {name for name in vars(DryRun) if not name.startswith("_")}
    assert overrides - set(dir(world)) == {"finished", "close"}
