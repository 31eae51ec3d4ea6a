"""Every plant and rig that the studies use. `groups.GROUPS` lists them all.

Each group's module has two dicts by name. The plants in `DEVELOPMENT` are for building, tuning and tests.
Those in `REPORTING` only judge the result. Once a test pins one, or anything is tuned on it, it moves to
`DEVELOPMENT`.
"""
