// Send forms and keep a page up to date, without losing what is being typed or read. The server
// draws everything: this script fetches its pages, and changes in place what differs.
"use strict";

const POLL_MS = 2000;
const SEND_TIMEOUT_MS = 15_000;
const SLOW_SEND_TIMEOUT_MS = 300_000; // the first game on a river waits for its optimum
const REST_MS = 600;
const GATEWAY_ERRORS = [502, 503, 504];

const main = document.querySelector("main");
const notice = document.getElementById("notice");
const editedForms = new Set(); // their fields are the student's, and no news may change them
let sendCount = 0;
let isSending = false;

// Changing the page

// Make an element like its fresh version. Children are matched by their ids, or else in order.
function morph(old, fresh) {
  if (old.nodeType !== Node.ELEMENT_NODE) {
    if (old.nodeValue !== fresh.nodeValue) old.nodeValue = fresh.nodeValue;
    return;
  }
  const isField = old.matches("input:not([type=hidden]), select");
  if (isField && editedForms.has(old.form)) return;
  const wasOpen = old.open;
  for (const { name } of [...old.attributes]) if (!fresh.hasAttribute(name)) old.removeAttribute(name);
  for (const { name, value } of fresh.attributes) old.setAttribute(name, value);
  if (old.matches("details")) old.open = wasOpen;
  if (isField) old.value = fresh.value;
  else morphChildren(old, fresh);
}

function morphChildren(old, fresh) {
  const unmatched = [...old.childNodes];
  const pairs = [...fresh.childNodes].map((child) => {
    const index = unmatched.findIndex((each) => each.nodeName === child.nodeName && each.id === child.id);
    return [index < 0 ? null : unmatched.splice(index, 1)[0], child];
  });
  for (const child of unmatched) child.remove();
  pairs.forEach(([twin, child], index) => {
    if (twin) morph(twin, child);
    const node = twin ?? child;
    // Text gives way, since an element that is moved loses the focus, and a phone its keyboard.
    while (node.tagName && old.childNodes[index]?.nodeType === Node.TEXT_NODE) old.childNodes[index].remove();
    if (old.childNodes[index] !== node) old.insertBefore(node, old.childNodes[index] ?? null);
  });
}

function idsOf(selector) {
  return [...main.querySelectorAll(selector)].map((element) => element.id);
}

// Show a page from the server. Returns whether it begins another round.
function show(page) {
  const fresh = page.querySelector("main");
  const isNewRound = main.dataset.round !== fresh.dataset.round;
  const partsBefore = String(idsOf(":scope > *"));
  if (isNewRound) editedForms.clear();
  morphChildren(main, fresh);
  Object.assign(main.dataset, fresh.dataset);
  if (isNewRound) scrollTo(0, 0);
  if (partsBefore !== String(idsOf(":scope > *"))) rest();
  showSums();
  showCall();
  return isNewRound;
}

// The buttons have moved, and the second half of a double click must not land on another.
function rest() {
  main.animate({ pointerEvents: ["none", "none"] }, REST_MS);
}

function noticeIn(page) {
  return page.querySelector("#notice span")?.textContent ?? "The server could not take that.";
}

function say(text) {
  notice.querySelector("span").textContent = text;
  notice.hidden = !text;
}

function showStatus(id) {
  for (const status of document.querySelectorAll(".connection")) status.hidden = status.id !== id;
}

// Talking to the server

// Return the server's answer with its page, or null if the server cannot be reached.
async function ask(address, options, timeoutMs) {
  try {
    const answer = await fetch(address, { ...options, signal: AbortSignal.timeout(timeoutMs) });
    const page = new DOMParser().parseFromString(await answer.text(), "text/html");
    return GATEWAY_ERRORS.includes(answer.status) ? null : { answer, page };
  } catch {
    return null;
  }
}

// Send a form or follow a link, for as long as it takes. The server ignores a move that is repeated.
async function send(address, options = {}, form = null) {
  if (isSending) return;
  isSending = true;
  sendCount += 1;
  main.inert = true;
  const isSlow = form?.hasAttribute("data-slow");
  if (isSlow) showStatus("preparing");
  let reply;
  while (true) {
    reply = await ask(address, options, isSlow ? SLOW_SEND_TIMEOUT_MS : SEND_TIMEOUT_MS);
    if (reply) break;
    options.headers = { "Sent-Before": "1" };
    showStatus("waiting");
    await new Promise((resolve) => setTimeout(resolve, POLL_MS));
  }
  showStatus(null);
  const { answer, page } = reply;
  if (new URL(answer.url).pathname !== location.pathname) return location.assign(answer.url);
  main.inert = false;
  isSending = false;
  const message = noticeIn(page);
  say(message);
  if (!page.querySelector("main") || page.getElementById("error")) return;
  if (!message) editedForms.delete(form);
  else if (form) editedForms.add(form);
  const hadDraft = document.getElementById("preview") !== null;
  show(page);
  if (options.method || answer.url === location.href) history.replaceState(null, "", answer.url);
  else history.pushState(null, "", answer.url);
  if (!hadDraft) document.getElementById("preview")?.scrollIntoView();
  else if (options.method && !message) scrollTo(0, 0);
}

async function fetchNews() {
  const sendsBefore = sendCount;
  const headers = { "Page-Version": main.dataset.version };
  const reply = await ask(location.href, { headers }, 5 * POLL_MS);
  if (sendCount !== sendsBefore) return; // that form's answer is newer
  showStatus(reply && reply.answer.status < 500 ? null : "offline");
  if (reply?.answer.status === 403 || reply?.answer.status === 404) location.reload();
  if (reply?.answer.status !== 200) return;
  const offersBefore = idsOf(".answer");
  const isNewRound = show(reply.page);
  const message = noticeIn(reply.page);
  if (isNewRound || message) say(message);
  // If an offer has gone, another may now lie under the student's thumb. It must be opened first.
  if (offersBefore.some((id) => !document.getElementById(id))) {
    for (const answer of main.querySelectorAll(".answer")) answer.open = false;
  }
}

async function poll() {
  if (!main.dataset.version) return;
  if (!isSending) await fetchNews();
  setTimeout(poll, POLL_MS);
}

// Helping with the forms

function showSums() {
  const sum = (form, name) =>
    [...form.querySelectorAll(`[name=${name}]`)].reduce((all, field) => all + +field.value, 0);
  for (const output of document.querySelectorAll("output[data-total]")) {
    const over = +(sum(output.form, "release") - output.dataset.total).toFixed(6);
    output.value = over ? `${over > 0 ? "Take away" : "Add"} ${Math.abs(over)} m³/s.` : "They do.";
    output.className = over ? "loss" : "gain";
  }
  for (const output of document.querySelectorAll("output[data-revenue]")) {
    const gain = +output.dataset.revenue + output.dataset.sign * sum(output.form, "payment");
    const text = gain.toLocaleString("en", { signDisplay: "always", minimumFractionDigits: 2 });
    const amount = `${text.replace("-", "−")} ${output.dataset.currency}`;
    const isFilled = !output.form.querySelector(":invalid");
    output.value = isFilled ? `That would change your income by ${amount}.` : "";
    output.className = gain < 0 ? "loss" : "gain";
  }
}

// On a phone, an offer may arrive far from what is on the screen. A button then leads to it.
function showCall() {
  const call = document.getElementById("call");
  if (!call) return;
  const { top, bottom } = document.querySelector(call.hash).getBoundingClientRect();
  call.hidden = bottom > 0 && top < innerHeight;
}

function noteEdit(field) {
  editedForms.add(field.form);
  showSums();
}

document.addEventListener("input", (event) => noteEdit(event.target));
document.addEventListener("focusin", (event) => {
  if (event.target.matches("input")) noteEdit(event.target);
});
document.addEventListener("scroll", showCall);
document.addEventListener("click", (event) => {
  const stepper = event.target.closest("[data-steps]");
  const link = event.target.closest("a[data-draft]");
  if (stepper) {
    const field = stepper.parentElement.querySelector("input");
    field.stepUp(+stepper.dataset.steps);
    noteEdit(field);
  } else if (link) {
    event.preventDefault();
    send(link.href);
  } else if (event.target.closest(".answer > summary")) {
    rest();
  } else if (event.target.closest("#notice button")) {
    say("");
  }
});
document.addEventListener("submit", (event) => {
  event.preventDefault();
  const { target: form, submitter } = event;
  if (submitter?.dataset.confirm && !confirm(submitter.dataset.confirm)) return;
  const fields = new URLSearchParams(new FormData(form));
  if (submitter?.name) fields.append(submitter.name, submitter.value);
  // A field named "action" hides the form's property of that name.
  const address = form.getAttribute("action") ?? location.pathname + location.search;
  if (form.method === "post") send(address, { method: "POST", body: fields }, form);
  else send(`${address}?${fields}`, {}, form);
});
addEventListener("popstate", () => {
  if (!location.hash) send(location.href);
});
addEventListener("pageshow", (event) => {
  if (event.persisted) location.reload(); // it was left in the middle of sending a form
});
history.replaceState(null, ""); // a reload then asks for the page, and sends no form again
showSums();
showCall();
setTimeout(poll, POLL_MS);
