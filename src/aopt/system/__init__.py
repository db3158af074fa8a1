"""The machine: threads, memory, atomic files, compilation and the progress line."""
