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

const fieldsOf = (root) => [...root.querySelectorAll("form :is(input, select, textarea)[name]:not([type=hidden], [type=file])")];

// Says what is wrong in the form itself. The server names a field as the API does, and the page by its label.
function complain(form, text) {
  for (const field of fieldsOf(form)) {
    const label = field.labels[0]?.querySelector("span")?.textContent ?? field.getAttribute("aria-label");
    const name = field.name.replace(/\W/g, ".");
    const mention = new RegExp(`(?<=^|; )${name.replaceAll("_", "[_ ]")}(?=:)${name.includes("_") ? `|\\b${name}\\b` : ""}`, "gi");
    const before = text;
    if (label) text = text.replace(mention, () => label);
    field.ariaInvalid = text === before ? null : "true";
  }
  form.querySelector(".complaint")?.remove();
  const notice = Object.assign(document.createElement("p"), { className: "notice critical complaint", role: "alert" });
  notice.textContent = text[0].toUpperCase() + text.slice(1) + (/[.?]$/.test(text) ? "" : ".");
  form.append(notice);
  notice.scrollIntoView({ block: "nearest" });
}

function causeOf(detail) {
  if (!Array.isArray(detail)) return detail;
  const told = ({ loc, msg }) => [loc.slice(1).join("/"), msg.replace("Value error, ", "")].filter(Boolean).join(": ");
  return detail.map(told).join("; ");
}

// An answer of 409 may hold a question. On yes the request goes again, with the answer's fields laid over its body.
async function call(control, method, path, body, type = "application/json") {
  const form = control.type === "submit" && control.form;
  control.disabled = true;
  try {
    const response = await fetch(here(path), { method, body, headers: { "Content-Type": type } });
    if (response.ok) {
      const answer = response.status === 200 ? await response.json() : {};
      const next = answer.next ?? control.dataset.next;
      if (form) dropDrafts(form);
      return next && here(next).href !== location.href ? location.assign(here(next)) : location.reload();
    }
    const { detail } = await response.json().catch(() => ({}));
    if (response.status === 409 && detail?.question) {
      if (confirm(detail.question)) return call(control, method, path, JSON.stringify({ ...JSON.parse(body ?? "{}"), ...detail.fields }));
      refresh(true);
    } else if (response.status === 422 && form && detail) {
      complain(form, causeOf(detail));
    } else {
      tell(`That did not work: ${causeOf(detail) ?? response.statusText}.`);
    }
  } catch {
    tell("Forewarn did not answer, so that may not have been done.");
  }
  control.disabled = false;
}

// A field named a/b becomes {a: {b: ...}}. One that is optional and empty is left out. Ticked boxes that are marked as
// a list give their values, or else the one that stands alone. The button that was pressed may add a field.
function bodyOf(form, button) {
  const body = {};
  for (const field of [...form.querySelectorAll("input[name], select[name], textarea[name]"), ...(button?.name ? [button] : [])]) {
    if (!field.value && ("optional" in field.dataset || "now" in field.dataset)) continue;
    if ("now" in field.dataset && field.value === field.dataset.now) continue;
    const steps = field.name.split("/");
    const [name, holder] = [steps.pop(), steps.reduce((outer, step) => (outer[step] ??= {}), body)];
    if (!("list" in field.dataset)) {
      holder[name] = field.type === "checkbox" ? field.checked : field.type === "number" ? Number(field.value) : field.value;
    } else if (field.dataset.list === "alone") {
      holder[name] = field.checked ? field.value : (holder[name] ?? []);
    } else {
      holder[name] = [...(holder[name] ?? []), ...(field.checked ? [field.value] : [])];
    }
  }
  return JSON.stringify(body);
}

// Files go one by one, and are read together. Any that is refused is named on the page that follows.
async function upload(input, files) {
  const most = Number(input.dataset.upload);
  const problems = [];
  let [to, isChanged] = [input.dataset.to ?? "", false];
  input.closest("label").classList.add("working");
  for (const file of files) {
    try {
      if (file.size > most) throw new RangeError(`it is larger than ${most >> 20} MB. Compress it, or use forewarn send`);
      const address = here(`uploads?${new URLSearchParams({ name: file.name, to, more: true })}`);
      const response = await fetch(address, { method: "POST", body: file, headers: { "Content-Type": "application/octet-stream" } });
      const answer = await response.json();
      if (!response.ok) throw new RangeError(causeOf(answer.detail));
      [to, isChanged] = [answer.id, true];
    } catch (error) {
      problems.push(`${file.name} was not taken: ${error instanceof RangeError ? error.message : "it did not arrive"}.`);
    }
  }
  input.closest("label").classList.remove("working");
  input.value = "";
  if (problems.length && isChanged && !confirm(`${problems.join("\n")}\n\nGo on with the others?`)) isChanged = false;
  tell(problems.join(" "));
  const form = document.getElementById("choices");
  if (isChanged) call(form?.querySelector("button") ?? input, "POST", `uploads/${to}/inspect`, form ? bodyOf(form) : "{}");
}

// What is typed is a draft until its form is sent. That of a form with a path of its own, such as a case's note, goes
// wherever the form is shown in this tab. Any other lasts for as long as one stays on the page.
const PAGE = location.pathname + location.search;
const isTicked = (field) => ["checkbox", "radio"].includes(field.type);
const draftKey = (field) => JSON.stringify([field.form.dataset.path ?? PAGE, field.name, field.type === "checkbox" && field.value]);
let drafts = {};
try {
  const stored = Object.entries(JSON.parse(sessionStorage.drafts ?? "{}"));
  drafts = Object.fromEntries(stored.filter(([, draft]) => draft.travels || draft.page === PAGE));
} catch {} // A browser may forbid storage. Drafts then outlast only a refresh.

function storeDrafts() {
  try {
    sessionStorage.drafts = JSON.stringify(drafts);
  } catch {}
}

function keepDraft(field) {
  const isText = ["text", "textarea"].includes(field.type);
  drafts[draftKey(field)] = { value: field.value, checked: field.checked, isText, page: PAGE, travels: "path" in field.form.dataset };
  if (isText && !field.value && !field.defaultValue) delete drafts[draftKey(field)];
  storeDrafts();
}

function dropDrafts(form) {
  for (const field of fieldsOf(form)) delete drafts[draftKey(field)];
  storeDrafts();
}

// Text whose form has gone, as when a case ends, is shown until it is discarded or its form is found elsewhere.
function restoreDrafts() {
  const fields = fieldsOf(document);
  for (const field of fields) {
    const draft = drafts[draftKey(field)];
    if (!draft) continue;
    draft.page = PAGE;
    const [property, value] = isTicked(field) ? ["checked", draft.checked && draft.value === field.value] : ["value", draft.value];
    const isOffered = !field.options || [...field.options].some((option) => option.value === value);
    if (field[property] === value || !isOffered) continue;
    field[property] = value;
    field.closest("details")?.setAttribute("open", "");
  }
  const shown = new Set(fields.map(draftKey));
  const stranded = Object.keys(drafts).filter((key) => !shown.has(key) && drafts[key].page === PAGE && drafts[key].isText && drafts[key].value);
  const notice = document.getElementById("unsent");
  notice.hidden = !stranded.length;
  notice.querySelector(".typed").textContent = stranded.map((key) => drafts[key].value).join("\n");
  notice.querySelector("button").onclick = () => {
    for (const key of stranded) delete drafts[key];
    restoreDrafts();
  };
  storeDrafts();
}

function fillIn() {
  for (const input of document.querySelectorAll("input[data-now]")) {
    if (input.value === input.dataset.now) input.value = input.dataset.now = new Date().toISOString().slice(0, 16);
  }
  restoreDrafts();
}

// A part that is slow to work out is taken from a page of its own, once. They go in turn, to spare the server.
const fetched = new WeakSet();

async function fetchParts() {
  const parts = [...document.querySelectorAll("[data-fetch]")].filter((part) => !fetched.has(part));
  for (const part of parts) fetched.add(part);
  for (const part of parts) {
    try {
      const response = await fetch(here(part.dataset.fetch));
      const fresh = new DOMParser().parseFromString(await response.text(), "text/html");
      part.replaceChildren(...fresh.getElementById("part").childNodes);
    } catch {
      const link = Object.assign(document.createElement("a"), { href: part.dataset.fetch, textContent: "Try again" });
      part.replaceChildren("Forewarn could not work this out. ", link);
    }
  }
}

let nextRefresh, pointedAt = -Infinity;

function refreshLater() {
  const part = document.querySelector("[data-live]");
  clearTimeout(nextRefresh);
  if (part) nextRefresh = setTimeout(refresh, Number(part.dataset.live) || REFRESH_MS);
}

async function refresh(isWanted = false) {
  const parts = [...document.querySelectorAll("[data-live]")];
  try {
    if (parts.length && !document.hidden) {
      const response = await fetch(here(location.search));
      const fresh = new DOMParser().parseFromString(await response.text(), "text/html");
      if (response.status >= 500) throw new Error(response.statusText);
      if (parts.some((part) => !fresh.getElementById(part.id))) return location.reload();
      const focused = document.activeElement;
      for (const part of parts) if (isWanted || !isInUse(part)) patch(part, fresh.getElementById(part.id));
      for (const part of document.querySelectorAll("[data-follows]")) patch(part, fresh.getElementById(part.id));
      if (focused !== document.activeElement) focused.focus({ preventScroll: true });
      fillIn();
      fetchParts();
      document.title = fresh.title;
      if (document.getElementById("problem").textContent === NO_ANSWER) tell(null);
      dispatchEvent(new Event("refreshed"));
    }
  } catch {
    tell(NO_ANSWER);
  }
  refreshLater();
}

// What is being copied or about to be clicked stays put. In a list, another machine's button could come under the pointer.
function isInUse(part) {
  const selection = getSelection();
  const isAiming = part.querySelector(Date.now() - pointedAt < REFRESH_MS ? "button:hover" : "tr button:hover");
  return isAiming || (!selection.isCollapsed && part.contains(selection.anchorNode));
}

const identityOf = (element) => [element.tagName, ...["id", "name", "href", "data-key", "data-method", "data-path"].map((name) => element.getAttribute(name))].join();
const OF_THE_READER = ["open", "disabled", "data-now", "aria-invalid"];

// Elements that are still wanted are kept, and with them their text, caret, scrolling, zoom, and whether they are open.
function patch(old, fresh) {
  if (old.matches(".chart")) {
    for (const name of ["data-figure", "aria-label"]) old.setAttribute(name, fresh.getAttribute(name));
    return;
  }
  if (old.isEqualNode(fresh) || old.matches(".complaint, [data-fetch]")) return;
  for (const name of new Set([...old.getAttributeNames(), ...fresh.getAttributeNames()])) {
    if (OF_THE_READER.includes(name) || old.getAttribute(name) === fresh.getAttribute(name)) continue;
    fresh.hasAttribute(name) ? old.setAttribute(name, fresh.getAttribute(name)) : old.removeAttribute(name);
  }
  const spare = new Map();
  for (const child of old.children) {
    if (!spare.get(identityOf(child))?.push(child)) spare.set(identityOf(child), [child]);
  }
  const wanted = [...fresh.childNodes].map((node) => {
    const same = node.tagName && spare.get(identityOf(node))?.shift();
    if (same) patch(same, node);
    return same || node;
  });
  const kept = new Set(wanted);
  for (const node of [...old.childNodes]) if (!kept.has(node) && !node.matches?.(".complaint")) node.remove();
  wanted.forEach((node, place) => old.childNodes[place] === node || old.insertBefore(node, old.childNodes[place] ?? null));
}

document.addEventListener("pointermove", () => (pointedAt = Date.now()));
document.addEventListener("input", ({ target }) => fieldsOf(document).includes(target) && keepDraft(target));

document.addEventListener("click", ({ target }) => target.closest("[data-prints]") && print());

// An export is of what its form holds, whether or not that has been applied.
document.addEventListener("click", ({ target }) => {
  const link = target.closest("a[data-exports]");
  if (link) link.search = new URLSearchParams([...new FormData(document.getElementById(link.dataset.exports)), ["format", "csv"]]);
});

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
    call(submitter ?? form.querySelector("button"), method, path, bodyOf(form, submitter));
  } else {
    dropDrafts(form);
    if (form.dataset.busy && submitter) submitter.textContent = form.dataset.busy;
  }
});

document.addEventListener("change", ({ target }) => {
  if (target.dataset.upload) upload(target, [...target.files]);
  else if (target.matches("form[data-instant] select, #choices :is([name=skip_bad], [name$='/kind'])")) target.form.requestSubmit();
});

for (const input of document.querySelectorAll("input[data-upload]")) {
  document.addEventListener("dragover", (event) => event.preventDefault());
  document.addEventListener("drop", (event) => {
    event.preventDefault();
    upload(input, [...event.dataTransfer.files]);
  });
}
for (const notice of document.querySelectorAll("form .complaint")) complain(notice.closest("form"), notice.textContent);
fillIn();
fetchParts();
// A page that the Back button restores may hold a button that is still waiting for its answer.
addEventListener("pageshow", (event) => event.persisted && location.reload());
refreshLater();
