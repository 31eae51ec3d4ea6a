# @package _global_
# Show what is understood of a file, and the command that analyses it.
defaults:
  - override /data: record

task: inspect
