"""The benchmark times aopt against other tools, its peers. The peers need the `benchmark` extra."""
