# The order and scheduling QPs decide, on the curl-free kernel. learn= says how its lengthscales are learned.
defaults:
  - default

estimator: selectors
