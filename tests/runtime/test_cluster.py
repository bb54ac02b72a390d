import dask
from distributed import default_client

from tvideo.options import Options
from tvideo.runtime.cluster import scheduler_for

PROFILE, TICK = "distributed.worker.profile.interval", "distributed.admin.tick.interval"


def test_local_workers_are_watched_seldom_unless_the_user_says_otherwise():
    usual = dask.config.get(PROFILE)
    with dask.config.set({TICK: "33ms"}), scheduler_for(Options(workers=1, quiet=True)):
        (seen,) = default_client().run(lambda: [*map(dask.config.get, (PROFILE, TICK))]).values()
    assert seen == ["100ms", "33ms"]
    assert dask.config.get(PROFILE) == usual
