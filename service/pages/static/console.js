"use strict";
// Buttons and forms that call the API, and the parts of a page that refresh by themselves.

const REFRESH_MS = 15000;
const NO_ANSWER = "Forewarn is not answering, so this page may be out of date.";

// Not relative to the page's own address, which may hold a name and password that fetch refuses.
const here = (path) => new URL(path, location.origin + location.pathname);

function tell(text) {
  const problem = document.getElementById("problem");
  problem.textContent = text ?? "";
  problem.hidden = !text;
}

async function call(control, method, path, body, type = "application/json") {
  control.disabled = true;
  try {
    const response = await fetch(here(path), { method, body, headers: { "Content-Type": type } });
    if (response.ok) {
      const answer = response.status === 200 ? await response.json() : {};
      const next = answer.next ?? control.dataset.next;
      return next && here(next).href !== location.href ? location.assign(here(next)) : location.reload();
    }
    const { detail } = await response.json().catch(() => ({}));
    const cause = Array.isArray(detail) ? detail.map((item) => item.msg.replace("Value error, ", "")).join("; ") : detail;
    tell(`That did not work: ${cause ?? response.statusText}.`);
  } catch {
    tell("Forewarn did not answer, so that may not have been done.");
  }
  control.disabled = false;
}

// A field named a/b becomes {a: {b: ...}}. One that is optional and empty is left out.
function bodyOf(form) {
  const body = {};
  for (const field of form.querySelectorAll("input[name], select[name], textarea[name]")) {
    if (!field.value && ("optional" in field.dataset || "now" in field.dataset)) continue;
    if ("now" in field.dataset && field.value === field.dataset.now) continue;
    const value = field.type === "checkbox" ? field.checked : field.type === "number" ? Number(field.value) : field.value;
    const [name, inner] = field.name.split("/");
    body[name] = inner ? { ...body[name], [inner]: value } : value;
  }
  return JSON.stringify(body);
}

function upload(input, file) {
  const most = Number(input.dataset.upload);
  if (!file) return;
  if (file.size > most) return tell(`That file is larger than ${most >> 20} MB. Compress it, or use forewarn send.`);
  input.closest("label").classList.add("working");
  call(input, "POST", `uploads?name=${encodeURIComponent(file.name)}`, file, "application/octet-stream").then(() => {
    input.closest("label").classList.toggle("working", input.disabled);
    input.value = "";
  });
}

async function refresh() {
  const parts = [...document.querySelectorAll("[data-live]")];
  if (!parts.length) return;
  try {
    if (!document.hidden) {
      const response = await fetch(here(location.search));
      const fresh = new DOMParser().parseFromString(await response.text(), "text/html");
      if (response.status >= 500) throw new Error(response.statusText);
      if (parts.some((part) => !fresh.getElementById(part.id))) return location.reload();
      for (const part of parts) replace(part, fresh.getElementById(part.id));
      document.title = fresh.title;
      if (document.getElementById("problem").textContent === NO_ANSWER) tell(null);
    }
  } catch {
    tell(NO_ANSWER);
  }
  setTimeout(refresh, Number(parts[0].dataset.live) || REFRESH_MS);
}

// What is being read or about to be clicked stays put, and the keyboard keeps its place.
function replace(part, fresh) {
  const selection = getSelection();
  if (part.querySelector("button:hover") || (!selection.isCollapsed && part.contains(selection.anchorNode))) return;
  const named = (control) => control.getAttribute("href") ?? control.dataset.path;
  const focused = part.contains(document.activeElement) && named(document.activeElement);
  part.replaceWith(fresh);
  if (focused) [...fresh.querySelectorAll("a, button")].find((each) => named(each) === focused)?.focus({ preventScroll: true });
}

document.addEventListener("click", (event) => {
  const button = event.target.closest("button[type=button][data-path]");
  if (!button || (button.dataset.confirm && !confirm(button.dataset.confirm))) return;
  call(button, button.dataset.method, button.dataset.path, button.dataset.body);
});

document.addEventListener("submit", (event) => {
  const { target: form, submitter } = event;
  const { method, path } = { ...form.dataset, ...submitter?.dataset };
  if (path) {
    event.preventDefault();
    call(submitter ?? form.querySelector("button"), method, path, bodyOf(form));
  } else if (form.dataset.busy && submitter) {
    submitter.textContent = form.dataset.busy;
  }
});

document.addEventListener("change", ({ target }) => {
  if (target.dataset.upload) upload(target, target.files[0]);
  else if (target.matches("form[data-instant] select")) target.form.requestSubmit();
});

for (const input of document.querySelectorAll("input[data-upload]")) {
  document.addEventListener("dragover", (event) => event.preventDefault());
  document.addEventListener("drop", (event) => {
    event.preventDefault();
    upload(input, event.dataTransfer.files[0]);
  });
}
for (const input of document.querySelectorAll("input[data-now]")) {
  input.value = input.dataset.now = new Date().toISOString().slice(0, 16);
}
// A page that the Back button restores may hold a button that is still waiting for its answer.
addEventListener("pageshow", (event) => event.persisted && location.reload());
setTimeout(refresh, Number(document.querySelector("[data-live]")?.dataset.live) || REFRESH_MS);
