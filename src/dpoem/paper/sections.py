"""The report's text. It describes what was run; every finding in it is computed."""

from collections.abc import Sequence

import pandas as pd
from omegaconf import DictConfig

from dpoem.experiment.config.compose import compose_config
from dpoem.experiment.config.flat_keys import flatten, plain, shown
from dpoem.paper import tables
from dpoem.paper.claims import Verdict
from dpoem.paper.measurements import at_the_end, read_study
from dpoem.paper.studies import PLUS
from dpoem.reporting.intervals import exponent_interval
from dpoem.reporting.page import Paragraph, Picture, Section, Table
from dpoem.studies.results_folder import DATASETS, RESULTS, TUNING, read_json


def claims(empirical: Sequence[Verdict], theoretical: Sequence[Verdict]) -> Section:
    def table(verdicts: Sequence[Verdict]) -> pd.DataFrame:
        frame = pd.DataFrame(verdicts).drop(columns="key").rename(columns=str.capitalize)
        return frame.replace({"Verdict": {"not violated": "not violated on these problems"}})

    return Section(
        "Verdicts",
        [
            Paragraph(
                "The claims are those of the preprint “A Parameter-Free Zeroth-Order Algorithm for "
                "Decentralized Stochastic Convex Optimization” by Chen and Rogozin, in its present "
                "version. It gives no code, seeds, horizon, tuning grid or schedule for DSF-D, so "
                "these, and the thresholds below, are ours. The gap is f − f*."
            ),
            Table(
                table(empirical),
                "The experiments. A claim holds if every 95% interval satisfies its rule, fails if "
                "one interval lies wholly on the other side, and is inconclusive otherwise. Ratios "
                "are geometric means over paired seeds. Intervals are Student's, each on its own, "
                "and cover the seeds' randomness on the graphs and splits used.",
            ),
            Table(table(theoretical), "The lemmas and theorems, checked along runs of D-POEM."),
        ],
    )


def experiment(comparison: pd.DataFrame) -> Section:
    return Section(
        "The paper's experiment",
        [
            _picture(
                "figure1",
                "Figure 1. The paper's figure, with error bands. D-POEM communicates twice in a "
                "round and DSF once. A band may be thinner than its line.",
            ),
            Table(
                tables.wide(tables.results(comparison)),
                "Objective at the network average: mean ± half the 95% interval over "
                f"{comparison['seed'].nunique()} seeds. All methods share the seeds, graphs and "
                f"splits (of which there are {comparison['graph'].nunique()}).",
            ),
            _picture(
                "figure2",
                "Figure 2. The gap of the last iterate (top) and of the weighted output (bottom): "
                "x̃_τ for D-POEM, a running average for D-POEM+. DSF has no weighted output.",
            ),
        ],
    )


def studies(params: DictConfig) -> Section:
    exponent = exponent_interval(at_the_end(read_study("dimension")), "dim", "gap_weighted")
    return Section(
        "Sensitivity, network and dimension",
        [
            Paragraph(
                "Each study changes one thing in the paper's experiment. DSF-T keeps the setting "
                "tuned for that experiment, and D-POEM+ is shown at its running average."
            ),
            _picture("figure3", "Figure 3. The final gap against each method's one main option."),
            _picture(
                "figure4",
                "Figure 4. Gap and consensus error against the theorem's network factor. "
                "More agents also make more oracle calls in a round. On a complete graph σ = 0.",
            ),
            _picture(
                "figure5",
                "Figure 5. The gap against the dimension, on Gaussian rows of mean square length "
                f"1. The exponent of d fitted to the gap of x̃_τ is {exponent}; the theorem's bound "
                "has 0.5. The gap at the start shrinks as d grows, and caps the curves.",
            ),
            _picture("figure6", "Figure 6. The final gap when links fail at random in each round."),
            _picture(
                "figure7",
                "Figure 7. The gap against the floats sent by all agents, with several gossip "
                f"steps in each exchange (graph={params.studies.gossip.family}). Every curve ends "
                "after the same number of rounds.",
            ),
        ],
    )


def theory(rates: pd.DataFrame) -> Section:
    return Section(
        "Theory audit",
        [
            _picture(
                "audit",
                "Figure 8. Each statement's left side ÷ its bound, on problems whose smoothed "
                "gradient is known in closed form. Above 1, the inequality fails.",
            ),
            Table(
                rates.set_axis(["Problem", "Rounds", "Seeds", "Exponent", "From", "To"], axis=1),
                "The exponent of T in the gap of x̃_τ, with its 95% interval. The theorem has −0.5.",
            ),
        ],
    )


def plus(comparison: pd.DataFrame) -> Section:
    return Section(
        "D-POEM+ in the paper's experiment",
        [
            Paragraph("D-POEM+ is our own variant. It is not in the paper, and has no proof."),
            _picture(
                "figure1_plus",
                "Figure 9. Figure 1 again, with D-POEM+ at its recommended output, a running "
                "average. The other methods are at their last iterate, as in the paper; Figure 2 "
                "shows both outputs.",
            ),
            Table(
                tables.wide(tables.summary(comparison[comparison["method"] == PLUS])),
                "Objective at D-POEM+'s output: mean ± half the 95% interval.",
            ),
        ],
    )


def settings(params: DictConfig, comparison: pd.DataFrame) -> Section:
    cfg = compose_config(["+experiment=paper", "method=dsf", *params.overrides])
    dsf, graph = cfg.method, cfg.graph
    f_star = (comparison["objective"] - comparison["gap"]).groupby(comparison["dataset"]).mean()
    facts = {name: read_json(DATASETS / f"{name}.json") for name in params.datasets}
    data = pd.DataFrame(
        [(name, it["rows"], it["dim"], f"{f_star[name]:.5f}") for name, it in facts.items()],
        columns=["Dataset", "Rows", "Features", "f*"],
    )
    chosen = {key: value for key, value in plain(params).items() if key != "workers"}
    listed = [(key, shown(value)) for key, value in flatten(chosen).items()]
    return Section(
        "Settings",
        [
            Paragraph(
                f"{graph.n} agents with {cfg.partition.name} shards, on an Erdős–Rényi graph with "
                f"p = {graph.p} and {graph.weights} weights; {cfg.loss.name} loss on a "
                f"{cfg.domain.name} of radius {cfg.domain.radius:g}, from x₀ = 0; one row for each "
                f"pair of probes; {params.rounds:,} rounds in {cfg.dtype}. D-POEM has "
                f"r_ε = {params.r_eps:g}. DSF-D's schedule is ours, since the paper gives none: "
                f"step {dsf.step:g}/k^{dsf.step_decay:g}, smoothing "
                f"{dsf.smoothing:g}/k^{dsf.smoothing_decay:g}."
            ),
            Table(
                data,
                "f* is a mean over the splits. mushrooms, a9a and w8a come from the LIBSVM "
                "collection of Chang and Lin; the first two derive from UCI sets, and the last two "
                "were prepared by John Platt.",
            ),
            Table(
                tables.tuning_table({name: read_json(TUNING / f"{name}.json") for name in facts}),
                "DSF-T is the setting with the least final objective, on seeds, a graph and a "
                "split that no reported run uses. The grid was screened on shorter runs; the best "
                "settings and the winner's neighbours ran in full. An axis ends at a winning value "
                "only where it is flat or at a natural limit, unless marked open.",
            ),
            Table(pd.DataFrame(listed, columns=["Parameter", "Value"]), "params.yaml"),
        ],
    )


def _picture(name: str, caption: str) -> Picture:
    return Picture(RESULTS / f"{name}.png", caption)
