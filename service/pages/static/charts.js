"use strict";
// Draws the figures of a page or a report. Those of a machine's sensors zoom together.

function draw(chart) {
  const style = getComputedStyle(document.documentElement);
  const [rule, quiet] = ["--rule", "--quiet"].map((name) => style.getPropertyValue(name));
  const { data, layout } = JSON.parse(chart.dataset.figure);
  for (const axis of [layout.xaxis, layout.yaxis]) Object.assign(axis, { gridcolor: rule, zerolinecolor: rule });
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
  const isNew = !chart.layout;
  Plotly.react(chart, data, layout, { responsive: true, displayModeBar: false, doubleClick: "reset" });
  if (isNew && layout.meta) chart.on("plotly_relayout", (change) => follow(chart, change));
}

let isFollowing = false;

async function follow(leader, change) {
  if (isFollowing || !Object.keys(change).some((key) => key.startsWith("xaxis."))) return;
  isFollowing = true;
  const others = [...leader.parentElement.parentElement.querySelectorAll(".chart")].filter(
    (chart) => chart !== leader && chart.layout?.meta?.axis === leader.layout.meta.axis,
  );
  const range = leader.layout.xaxis.range;
  await Promise.allSettled(others.map((chart) => Plotly.relayout(chart, { "xaxis.range": [...range] })));
  isFollowing = false;
}

function drawAll() {
  document.querySelectorAll(".chart").forEach(draw);
}

for (const link of document.querySelectorAll("a[data-within]")) {
  // In a notebook's frame, a plain link would load the notebook.
  link.addEventListener("click", (event) => {
    event.preventDefault();
    document.querySelector(link.getAttribute("href")).scrollIntoView();
  });
}
matchMedia("(prefers-color-scheme: dark)").addEventListener("change", drawAll);
drawAll();
