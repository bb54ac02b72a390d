"""The command, with a checkpoint after every pass: a test's job is too short to earn one."""

import runpy

from tvideo.storage import journal

if __name__ == "__main__":
    journal._LEAST_SECONDS = journal._WORK_PER_SAVE = 0
    runpy.run_module("tvideo", run_name="__main__")
