// Keep a page up to date without losing what is being typed. The server draws everything;
// this only asks whether the page has changed, and swaps the parts that have.
"use strict";

const POLL_MS = 2000;
const main = document.querySelector("main");
let served = markupOf(main);
let quietUntil = 0; // a form is on its way, and its answer will bring the next page

function markupOf(parent) {
  return new Map([...parent.children].map((part) => [part.id, part.outerHTML]));
}

// Copy what was typed, and which details were open, into a part's new version.
function carryOver(old, fresh) {
  const twin = (element) => fresh.querySelector(`#${CSS.escape(element.id)}`) ?? {};
  for (const field of old.querySelectorAll("input[id]")) {
    if (field.value !== field.defaultValue) twin(field).value = field.value;
  }
  for (const details of old.querySelectorAll("details[id]")) twin(details).open = details.open;
}

function update(page) {
  const fresh = page.querySelector("main");
  const markup = markupOf(fresh);
  const focused = document.activeElement.id;
  const isNewRound = served.get("heading") !== markup.get("heading");
  for (const old of [...main.children]) if (!markup.has(old.id)) old.remove();
  [...fresh.children].forEach((part, index) => {
    const old = document.getElementById(part.id);
    if (old && served.get(part.id) === markup.get(part.id)) return;
    if (old) {
      carryOver(old, part);
      old.replaceWith(part);
    } else {
      main.insertBefore(part, main.children[index] ?? null);
    }
  });
  if (String([...served.keys()]) !== String([...markup.keys()])) {
    // Parts came or went, so the buttons have moved. Block clicks briefly: see classroom.css.
    for (const animation of main.getAnimations()) animation.currentTime = 0;
  }
  served = markup;
  main.dataset.version = fresh.dataset.version;
  document.getElementById("notice")?.remove();
  if (focused) document.getElementById(focused)?.focus({ preventScroll: true });
  if (isNewRound) scrollTo(0, 0);
  showSums();
  showCall();
}

async function poll() {
  let reached = false;
  try {
    const answer = await fetch(location.href, {
      headers: { "Page-Version": main.dataset.version },
      signal: AbortSignal.timeout(5 * POLL_MS),
    });
    reached = answer.status < 500;
    if (reached && answer.status !== 204) {
      const page = new DOMParser().parseFromString(await answer.text(), "text/html");
      if (page.querySelector("main").dataset.version) update(page);
      else if (Date.now() > quietUntil) location.reload();
    }
  } catch (error) {
    console.warn(error);
  }
  document.getElementById("offline").hidden = reached;
  setTimeout(poll, POLL_MS);
}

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

document.addEventListener("input", showSums);
document.addEventListener("scroll", showCall);
document.addEventListener("submit", (event) => {
  const form = event.target;
  const question = event.submitter?.dataset.confirm;
  if (question && !confirm(question)) return event.preventDefault();
  quietUntil = Date.now() + 30 * POLL_MS;
  if (form.dataset.wait) form.querySelector("button").textContent = form.dataset.wait;
});
history.replaceState(null, ""); // a reload then asks for the page, and sends no form again
showSums();
showCall();
if (main.dataset.version) setTimeout(poll, POLL_MS);
