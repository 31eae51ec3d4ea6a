# @package _global_
task: montecarlo
runs: 50
workers: null  # null is one for each core
shards: 1
shard: null  # from 0 to shards - 1; null makes every run that is not finished
study:
  dir: null  # keeps the finished runs; null is runs/ in the run's folder, or in the sweep's
