"""One module for each `task=`. Each defines `run(job)`."""
