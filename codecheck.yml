%YAML 1.1
---
# `./run paper` makes these files, and `./run verify` compares their numbers with ours. The checker adds the rest.
version: https://codecheck.org.uk/spec/config/1.0/

paper:
  title: "[Re] An unexpected connection between Bayes A-optimal designs and the group lasso"
  authors:
    - name: The aopt project

manifest:
  - {file: results/paper.pdf, comment: the paper}
  - {file: results/map.md, comment: "the rule, data and command behind each figure, table and claim"}
  - {file: results/figures/sensors.pdf, comment: optimal sensor sites}
  - {file: results/figures/convergence-random.pdf, comment: the six methods on random instances}
  - {file: results/figures/convergence-quadratic.pdf, comment: the six methods on quadratic regression}
  - {file: results/figures/rates.pdf, comment: proven and observed rates}
  - {file: results/figures/corrections.pdf, comment: four steps as printed and as corrected}
  - {file: results/figures/timing.pdf, comment: accuracy against time; it varies with the machine}
  - {file: results/figures/scaling.pdf, comment: growth with m and n; it varies with the machine}
  - {file: results/figures/rounding.pdf, comment: plans of whole runs}
  - {file: results/tables/references.csv, comment: each instance's optimal value}
  - {file: results/tables/runs.csv, comment: where each solver's run ends; its seconds vary with the machine}
  - {file: results/tables/claims.csv, comment: the verdicts on the article's claims}
  - {file: results/tables/key_results.csv, comment: the numbers that `./run verify` compares}
  - {file: results/tables/speed.csv, comment: the ratios of times that it compares loosely}
