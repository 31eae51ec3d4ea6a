# @package _global_
defaults:
  - override /data: record
  - _self_

task: fit
model:
  equations: ???  # a text file of state equations, such as "dy = -a*y + b*u"
  start: null  # rough values of parameters and hidden states, such as {a:2,b:100}
  bounds: null  # [lowest,highest] by parameter, with null for no limit, such as {a:[0,null]}
  per_record: null  # the parameters that have a value of their own in each record, such as [offset]
