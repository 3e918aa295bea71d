"""The paper's nine computed figures. Each is an example of the public interface."""

from typing import TYPE_CHECKING, Any

import numpy as np

import chemostat as ch

from ._study import Number, Study

if TYPE_CHECKING:
    from matplotlib.figure import Figure

BLUE, RED, GREEN = "#0072B2", "#D55E00", "#009E73"
SIZES = {
    f"convergence-{size}": title
    for size, title in [
        ("small", "V = 0.05 l, 100 cells"),
        ("medium", "V = 0.5 l, 1,000 cells"),
        ("large", "V = 5 l, 10,000 cells"),
    ]
}
MASSES = np.linspace(0, 1e-3, 401)


def rates(study: Study, figure: "Figure") -> None:
    culture = ch.paper.culture("transient-large-cells")
    ch.plot_kinetics(culture.strains[0], [1e6, 10, 5], units=culture.units, figure=figure)
    figure.legends[0].texts[0].set_text("saturating substrate")


def convergence(study: Study, figure: "Figure") -> None:
    panels = _grid(figure, 4, 3, 13, 12)
    for column, (name, title) in zip(panels.T, SIZES.items(), strict=True):
        ch.plot(study.runs(name), study.limit(name), axes=column, scale="linear")
        column[0].set_title(title)
    _legend(figure, panels[1, 0])


def histograms(study: Study, figure: "Figure") -> None:
    panels = _grid(figure, 3, 3, 13, 9)
    limit = study.limit("convergence-large", [1, 3, 80])
    for column, (name, title), bins in zip(panels.T, SIZES.items(), (12, 25, 50), strict=True):
        for panel, time in zip(column, (1, 3, 80), strict=True):
            runs = study.runs(name).snapshots[time]
            for number, run in enumerate(each for each in runs if len(each.masses)):
                heights, edges = np.histogram(1e3 * run.masses, bins, (0, 1), density=True)
                label = None if number else f"IBM, {len(runs)} runs"
                panel.stairs(heights, edges, color=BLUE, alpha=0.2, linewidth=0.7, label=label)
            panel.plot(
                1e3 * MASSES,
                _normalised(limit, time),
                color=RED,
                linewidth=2,
                label="IDE",
                zorder=3,
            )
            panel.set(title=f"{title}, t = {time} h", xlabel="Mass (µg)", ylabel="Density (1/µg)")
    _legend(figure, panels[0, 0])


def density(study: Study, figure: "Figure") -> None:
    _evolution(figure, "convergence-large", 8)


def transients(study: Study, figure: "Figure") -> None:
    papers = {"large": (0.329, 2.603), "small": (11.556, 200.0), "medium": (0.397, 3.991)}
    panels = _grid(figure, 4, 3, 13, 12)
    for column, (size, paper) in zip(panels.T, papers.items(), strict=True):
        name = f"transient-{size}-cells"
        fits = {"fitted ODE": study.monod(name, "", paper)}
        if size == "small":
            late = study.monod(name, "40 to 80 h weighted up", (9.219, 183.065), window=(40, 80))
            fits["ODE, 40 to 80 h weighted up"] = late
        _compare(study, name, fits, column)
        column[0].set_title(f"{size.title()} cells at the start")
    _legend(figure, panels[1, 1])


def oscillations(study: Study, figure: "Figure") -> None:
    biomass, substrate = _grid(figure, 1, 2, 12, 4.5)[0]
    fits = {"fitted ODE": study.monod("oscillations", "", (0.537, 4.363))}
    _compare(study, "oscillations", fits, [None, biomass, substrate, None])
    _legend(figure, biomass)


def oscillations_density(study: Study, figure: "Figure") -> None:
    _evolution(figure, "oscillations", 20)


def washout_risk(study: Study, figure: "Figure") -> None:
    name, panel = "washout-risk", _grid(figure, 1, 1, 10, 5.5)[0, 0]
    fits = {
        "ODE fitted to all runs": study.monod(name, "all runs", (0.432, 5.050)),
        "ODE fitted to surviving runs": study.monod(
            name, "surviving runs", (0.406, 4.142), surviving=True
        ),
    }
    _compare(study, name, fits, [None, panel, None, None])
    _legend(figure, panel)
    runs = study.runs(name)
    share, exact = runs.washout_probability(), ch.washout_probability(ch.paper.culture(name), 1000)
    note = f"The paper's has a standard error of 0.010. The backward equation gives {exact:.4f}."
    stderr = np.sqrt(share * (1 - share) / len(runs))
    study.numbers.append(Number(f"{name}: share washed out by 1,000 h", 0.111, share, stderr, note))


def washout_certain(study: Study, figure: "Figure") -> None:
    name, (above, below) = "washout-certain", _grid(figure, 2, 1, 9, 9)[:, 0]
    fit = study.monod(name, "", (0.578, 10.0), bounds={"k_s": (0, 10)})
    _compare(study, name, {"fitted ODE": fit}, [None, above, None, None])
    runs = study.runs(name)
    above.set(xlim=(20, 90), ylim=(0, runs.biomass[:, 20].max()))
    above.legend(frameon=False)

    law, times = ch.WashoutLaw.fit(runs), np.linspace(20, 90, 281)
    birth_death = study.birth_death_runs(name, fit.model.culture)
    below.plot(
        times, runs.washout_times().density(times), color=BLUE, label=f"IBM, {len(runs)} runs"
    )
    below.plot(
        times,
        birth_death.washout_times().density(times),
        "--",
        color=RED,
        label="BDP with the fitted law",
    )
    below.plot(
        times,
        law.pdf(times),
        ":",
        color="black",
        label=f"closed form, birth rate {law.birth:.4f} /h",
    )
    below.set(xlim=(20, 90), xlabel="Washout time (h)", ylabel="Density (1/h)")
    below.legend(frameon=False)
    note = "Least squares on the smoothed density. It differs by sampling error."
    study.numbers.append(
        Number(f"{name}: birth rate of the closed form", 0.2922, law.birth, None, note)
    )


def _grid(figure: "Figure", rows: int, columns: int, width: float, height: float) -> Any:
    figure.set_size_inches(width, height)
    figure.set_layout_engine("constrained")
    return figure.subplots(rows, columns, squeeze=False)


def _legend(figure: "Figure", panel: Any) -> None:
    handles, labels = panel.get_legend_handles_labels()
    legend = figure.legend(handles, labels, loc="outside upper center", ncols=5, frameon=False)
    for handle in legend.legend_handles:
        if handle is not None:
            handle.set_alpha(1)


def _compare(study: Study, name: str, fits: dict[str, ch.Fit], panels: Any) -> None:
    # The classic chemostat says nothing of the count, so that panel goes without it.
    runs = [fit.model.simulate(study.times(name)) for fit in fits.values()]
    classic = [ch.Curves(run.times, run.substrate, run.biomass, None) for run in runs]
    labels = ["IBM", "IDE", *fits]
    results: list[Any] = [study.runs(name), study.limit(name), *classic]
    ch.plot(*results, labels=labels, axes=panels, scale="linear")


def _normalised(run: Any, time: float) -> Any:
    """The share of the cells for each µg of mass."""
    return run.snapshots[time].density(MASSES) / np.interp(time, run.times, run.count) / 1e3


def _evolution(figure: "Figure", name: str, until: float) -> None:
    times = np.linspace(0, until, 161)
    run = ch.IDE(ch.paper.culture(name)).simulate(times, snapshots=times)
    densities = np.array([_normalised(run, time) for time in times])
    whole, slices = _grid(figure, 1, 2, 12, 4.5)[0]
    image = whole.pcolormesh(times, 1e3 * MASSES, densities.T, cmap="viridis", shading="gouraud")
    figure.colorbar(image, label="Density (1/µg)")
    whole.set(xlabel="Time (h)", ylabel="Mass (µg)")
    styles = zip((0, 10, 30, 160), (BLUE, RED, GREEN, "black"), ("-", "--", "-.", ":"), strict=True)
    for row, colour, dashes in styles:
        slices.plot(
            1e3 * MASSES, densities[row], dashes, color=colour, label=f"t = {times[row]:g} h"
        )
    slices.set(xlabel="Mass (µg)", ylabel="Density (1/µg)")
    slices.legend(frameon=False)
