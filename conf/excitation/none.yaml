# No input: a free response from experiment.initial.
absent: true
