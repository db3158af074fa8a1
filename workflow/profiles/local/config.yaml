# This machine. `./run paper` uses it unless given --cores or another profile.
cores: all
rerun-incomplete: true
scheduler: greedy  # The default solves an integer program before each job, which costs more than it saves here.
