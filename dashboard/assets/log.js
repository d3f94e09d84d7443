// The live log. Lines are only ever set as text.

/** @typedef {{time: string, level: string, part: string, message: string, details: string}} Line */

const log = /** @type {HTMLElement} */ (document.getElementById("log"));
const keptLines = 1000;

/** @param {Line} line */
function row(line) {
	const div = document.createElement("div");
	div.className = line.level;
	const time = new Date(line.time).toLocaleTimeString([], { hourCycle: "h23" });
	for (const text of [time, line.level, line.part]) div.appendChild(document.createElement("span")).textContent = text;
	const rest = div.appendChild(document.createElement("span"));
	rest.appendChild(document.createElement("b")).textContent = line.message;
	rest.append(" ", line.details);
	return div;
}

/** @type {HTMLElement[]} */
let waiting = [];

function show() {
	const atEnd = log.scrollHeight - log.scrollTop - log.clientHeight < 40;
	log.append(...waiting);
	waiting = [];
	while (log.childElementCount > keptLines) log.firstElementChild?.remove();
	if (atEnd) log.scrollTop = log.scrollHeight;
}

const source = new EventSource("/api/v1/log");
source.addEventListener("log", (event) => {
	if (waiting.push(row(JSON.parse(event.data))) === 1) setTimeout(show, 50);
});
source.addEventListener("error", () => {
	if (source.readyState === EventSource.CLOSED) location.reload(); // logged out
});
addEventListener("pagehide", () => source.close());
