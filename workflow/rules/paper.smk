from aopt.study.manuscript import provenance

# What the paper quotes from longer runs than its own build, and the command that makes each anew.
STORED = {
    "large_study": ("config/expected/large.csv", "./run verify --configfile config/large.yaml"),
    "stored_speed": ("config/expected/default-speed.csv", "./run verify"),
    "regression_times": ("config/expected/regression-times.parquet", "./run benchmark"),
}
IS_OUR_PAPER = NEEDS.folder.resolve() == (ROOT / "paper").resolve()
MANUSCRIPT = provenance.manuscript_files(NEEDS.folder)
QUOTES = {name: f"{OUT}/notebooks/{name}.json" for name, own in OWN_NOTEBOOKS.items() if own.is_quoted}
# The results that numbers can be computed from, by the names that `aopt.study.needs.topics` has for them.
NUMBER_INPUTS = {
    **{name: str(ROOT / file) for name, (file, _) in STORED.items()},
    "references": rules.aggregate_runs.output.references,
    "runs": rules.aggregate_runs.output.runs,
    "costs": rules.tabulate_costs.output.table,
    "claims": rules.judge_claims.output.table,
    "s2_sweep": rules.tabulate_sweep.output[0],
    "corrections": rules.run_corrections.output[0],
    "timings": TIMINGS,
    "scaling": rules.time_scaling.output[0],
    "roundings": ROUNDINGS,
    "sensors": rules.place_sensors.output[0],
    "forms": rules.check_forms.output[0],
    "regression": rules.check_regression.output[0],
    "kinetics": rules.sample_kinetics.output[0],
    "split_plots": rules.bound_split_plots.output[0],
}
NOT_QUOTED = {"sheets", "benchmark", "expected", "results", "paper", "figures", "max_minutes", "run_seconds"}
QUOTED = {name: files for name, files in NUMBER_INPUTS.items() if name in NEEDS.inputs and files}


def listed(entry):
    return [str(entry)] if isinstance(entry, str) else list(map(str, entry))


def shown_figures(wildcards=None):
    return [file for file in all_figures() if NEEDS.shows(Path(file).stem)]


@cache
def rules_used():
    """Return the rules whose results the manuscript quotes or plots."""
    quoted = [file for entry in QUOTED.values() for file in listed(entry)]
    plotted = [data for file in shown_figures() for data in all_figures()[file]["data"]]
    read = [file for name in QUOTES for file in tables_of(OWN_NOTEBOOKS[name])]
    return set(map(maker_of, [*quoted, *plotted, *read]))


def require_needs(wildcards):
    """Refuse a fault in the manuscript. This is an input function, so only a build that wants its numbers is refused."""
    with refusing():
        NEEDS.require([Path(file).stem for file in all_figures()], OWN_NOTEBOOKS, NUMBER_INPUTS)
    return []


def by_products(*makers):
    """Return the outputs of each of these rules whose inputs all come from rules that the manuscript needs anyway."""
    ready = (maker for maker in makers if set(map(maker_of, fixed_inputs(maker))) <= rules_used())
    return [file for maker in ready for file in maker.output]


def typesetting(wildcards):
    """Return what the typesetting needs besides its input files, such as the commit and the config's flags."""
    settings = workflow.config_settings
    is_module = not ROOT.samefile(workflow.basedir)
    named = [
        os.path.relpath(file, workflow.basedir) for file in workflow.configfiles if file not in settings.configfiles
    ]
    return {
        "names": list(MANUSCRIPT),
        "commit": provenance.sources(ROOT, Path(workflow.basedir), tuple(STUDY.own_files)),
        "flags": provenance.config_flags(Path(workflow.basedir), settings.configfiles, settings.config_args or []),
        "configs": [f"{ROOT.resolve().name}/config/config.yaml" if is_module else "config/config.yaml", *named],
        "date": provenance.date(Path(workflow.basedir)),
        "command": "snakemake --cores all" if is_module else "./run paper",
        "restore": f"{ROOT}/run restore THIS_FILE --directory ." if is_module else "./run restore THIS_FILE",
        "credit": STUDY.figures.credit,
        "figures": {file: all_figures()[file] for file in shown_figures()},
        "features": sorted(NEEDS.features),
    }


def number_sources(wildcards):
    """Return the files behind each kind of number in the paper, and the rule that makes them."""
    found = {}
    for name, entry in (QUOTED | {f"notebook {name}": file for name, file in QUOTES.items()}).items():
        files = listed(entry)
        if name in STORED:
            found[name] = {"rule": None, "data": [STORED[name][0]], "command": STORED[name][1]}
        else:
            found[name] = {"rule": maker_of(files[0]).name, "data": files}
    return found


rule write_numbers:
    input:
        trigger_of("write_numbers"),
        require_needs,
        **QUOTED,
        notebooks=list(QUOTES.values()),
    output:
        f"{OUT}/tables/numbers.tex",
    log:
        f"{OUT}/logs/write_numbers.log",
    localrule: True
    threads: 1
    resources:
        mem_mb=doubling(500),
        runtime=minutes(5),
    params:
        folder=lambda wildcards: OUT,
        config=lambda wildcards: STUDY.model_dump(exclude=NOT_QUOTED),
        topics=NEEDS.topics,
        quoted=lambda wildcards: sorted(NEEDS.keys),
        checks=lambda wildcards: sorted(NEEDS.checks),
        stars=NEEDS.has_stars,
    script:
        "../scripts/write_numbers.py"


rule build_paper:
    input:
        trigger_of("build_paper"),
        manuscript=lambda wildcards: list(MANUSCRIPT.values()),
        numbers=rules.write_numbers.output[0],
        figures=shown_figures,
        mapped=[QUOTED[name] for name in ("claims", "corrections") if name in QUOTED],
    output:
        report(f"{OUT}/paper.pdf", caption="../report/paper.rst", category="Paper", labels={"document": "paper"}),
        map=f"{OUT}/map.md",
    log:
        f"{OUT}/logs/build_paper.log",
    localrule: True
    threads: 1
    resources:
        mem_mb=doubling(500),
        runtime=minutes(10),
    params:
        setting=typesetting,
        sources=number_sources,
    script:
        "../scripts/build_paper.py"
