"use strict";
// Draws the figures of a page or a report. Those of a machine's sensors zoom together.

function draw(chart) {
  const style = getComputedStyle(document.documentElement);
  const [rule, quiet] = ["--rule", "--quiet"].map((name) => style.getPropertyValue(name));
  const { data, layout } = JSON.parse(chart.dataset.figure);
  for (const name of Object.keys(layout).filter((key) => /^[xy]axis/.test(key))) {
    Object.assign(layout[name], { gridcolor: rule, zerolinecolor: rule });
  }
  const isNarrow = chart.clientWidth < 500;
  Object.assign(layout, {
    paper_bgcolor: "rgba(0,0,0,0)",
    plot_bgcolor: "rgba(0,0,0,0)",
    font: { color: quiet, family: "system-ui, sans-serif", size: isNarrow ? 11 : 12 },
    margin: { t: 12, r: 8, b: 28, l: layout.meta ? (isNarrow ? 46 : 64) : 40 },
    legend: { orientation: "h", yanchor: "bottom", y: 1.05, x: 0, itemwidth: 30 },
    dragmode: matchMedia("(pointer: coarse)").matches ? false : "zoom",
  });
  if (layout.meta && isNarrow) {
    for (const trace of data) trace.showlegend = ["Readings", "Expected"].includes(trace.name);
  }
  if (layout.meta) Object.assign(layout, { showlegend: true, hovermode: "closest" });
  for (const trace of data) {
    if (chart.data?.some((old) => old.name === trace.name && old.visible === "legendonly")) trace.visible = "legendonly";
  }
  Object.assign(chart, { drawn: chart.dataset.figure, isZoomed: false });
  Plotly.newPlot(chart, data, layout, { responsive: true, displayModeBar: false, doubleClick: false });
  chart.on("plotly_relayout", (change) => {
    chart.isZoomed ||= Object.keys(change).some((key) => key.includes(".range"));
    if (layout.meta) follow(chart, change);
  });
  chart.on("plotly_doubleclick", () => setTimeout(() => [chart, ...followersOf(chart)].forEach(draw)));
}

const followersOf = (leader) =>
  [...leader.parentElement.parentElement.querySelectorAll(".chart")].filter(
    (chart) => chart !== leader && leader.layout.meta && chart.layout?.meta?.axis === leader.layout.meta.axis,
  );

let isFollowing = false;

async function follow(leader, change) {
  if (isFollowing || !Object.keys(change).some((key) => key.startsWith("xaxis."))) return;
  isFollowing = true;
  const range = leader.layout.xaxis.range;
  await Promise.allSettled(followersOf(leader).map((chart) => Plotly.relayout(chart, { "xaxis.range": [...range] })));
  isFollowing = false;
}

// A long report draws its later charts as they come into view, or it would take many seconds to open.
const DRAWN_AT_ONCE = 60;
let charts = [...document.querySelectorAll(".chart")];
const drawMissing = (some) => some.filter((chart) => !chart.layout).forEach(draw);
const nearby = new IntersectionObserver(
  (entries) => drawMissing(entries.filter((entry) => entry.isIntersecting).map((entry) => entry.target)),
  { rootMargin: "600px" },
);
charts.slice(DRAWN_AT_ONCE).forEach((chart) => nearby.observe(chart));
addEventListener("beforeprint", () => drawMissing(charts));

function drawAll() {
  charts.filter((chart, place) => place < DRAWN_AT_ONCE || chart.layout).forEach(draw);
}

for (const link of document.querySelectorAll("a[data-within]")) {
  // In a notebook's frame, a plain link would load the notebook.
  link.addEventListener("click", (event) => {
    event.preventDefault();
    document.querySelector(link.getAttribute("href")).scrollIntoView();
  });
}
// A chart that is zoomed stays as it is, until a double click draws it anew.
addEventListener("refreshed", () => {
  charts.filter((chart) => !chart.isConnected).forEach((chart) => Plotly.purge(chart));
  charts = [...document.querySelectorAll(".chart")];
  charts.filter((chart) => !chart.isZoomed && chart.drawn !== chart.dataset.figure).forEach(draw);
});
matchMedia("(prefers-color-scheme: dark)").addEventListener("change", drawAll);
drawAll();
