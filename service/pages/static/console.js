"use strict";

function drawCharts() {
  const style = getComputedStyle(document.documentElement);
  const rule = style.getPropertyValue("--rule");
  for (const chart of document.querySelectorAll(".chart")) {
    const { data, layout } = JSON.parse(chart.dataset.figure);
    for (const axis of [layout.xaxis, layout.yaxis]) Object.assign(axis, { gridcolor: rule, zerolinecolor: rule });
    Object.assign(layout, {
      paper_bgcolor: "rgba(0,0,0,0)",
      plot_bgcolor: "rgba(0,0,0,0)",
      font: { color: style.getPropertyValue("--text"), family: "system-ui, sans-serif" },
      margin: { t: 10, r: 10, b: 30, l: 40 },
      legend: { orientation: "h", yanchor: "bottom", y: 1.02 },
    });
    Plotly.react(chart, data, layout, { responsive: true, displayModeBar: false });
  }
}

async function act(button) {
  const { method, path, body, confirm: question } = button.dataset;
  if (question && !confirm(question)) return;
  const problem = document.getElementById("problem");
  try {
    const url = new URL(path, location.origin + location.pathname);
    const response = await fetch(url, { method, body, headers: { "Content-Type": "application/json" } });
    if (response.ok) return location.reload();
    const { detail } = await response.json();
    problem.textContent = `That did not work: ${typeof detail === "string" ? detail : response.statusText}.`;
  } catch {
    problem.textContent = "Forewarn did not answer.";
  }
  problem.hidden = false;
  problem.scrollIntoView();
}

for (const button of document.querySelectorAll("button[data-path]")) button.addEventListener("click", () => act(button));
matchMedia("(prefers-color-scheme: dark)").addEventListener("change", drawCharts);
document.addEventListener("DOMContentLoaded", drawCharts);
