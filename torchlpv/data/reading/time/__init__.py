"""When each sample of a channel was taken.

clocks      which channel or setting tells a signal's time
spacing     the even grid that a column of times lies on, with its jitter and its lost rows
units       the unit of times that state none
rollover    clocks that start again from zero, or are written as digits
timing      the answer, a `Timing`, from a clock, a row counter or a stated step
time_base   the way in: it weighs the file's clocks against what the user says
"""
