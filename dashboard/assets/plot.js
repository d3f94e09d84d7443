// The throughput plot.

/** @typedef {{time: string, up: number, down: number}} Sample */

const Plot = /** @type {typeof import("uplot")} */ (Reflect.get(globalThis, "uPlot"));
const box = /** @type {HTMLElement} */ (document.getElementById("plot"));
const spanSeconds = 300;

/** @param {number} rate in bytes a second */
function formatRate(rate) {
	const unit = Math.min(3, Math.max(0, Math.floor(Math.log10(rate) / 3)));
	return `${Number((rate / 1000 ** unit).toPrecision(3))} ${["B", "kB", "MB", "GB"][unit]}/s`;
}

/**
 * Looks a colour up at each drawing, so that the plot follows a change between light and dark.
 * @param {string} name
 */
const colour = (name) => () => getComputedStyle(box).getPropertyValue(name);

const size = () => ({ width: box.clientWidth, height: 170 });
const axis = { stroke: colour("--muted"), font: "12px system-ui, sans-serif", ticks: { show: false } };

const plot = new Plot(
	{
		...size(),
		legend: { show: false },
		cursor: { show: false },
		scales: {
			x: { time: false, range: [-spanSeconds, 0] },
			y: { range: (_plot, _min, max) => [0, Math.max(1000, (max ?? 0) * 1.15)] },
		},
		axes: [
			{ ...axis, size: 32, gap: 12, grid: { show: false }, incrs: [60, 120], values: (_plot, ticks) => ticks.map((s) => (s ? `${-s / 60} min` : "now")) },
			{ ...axis, size: 72, grid: { stroke: colour("--line"), width: 1 }, values: (_plot, ticks) => ticks.map(formatRate) },
		],
		series: [
			{},
			{ stroke: colour("--accent"), fill: colour("--accent-wash"), width: 2, points: { show: false } },
			{ stroke: colour("--second"), dash: [5, 4], width: 2, points: { show: false } },
		],
	},
	[[], [], []],
	box,
);
new ResizeObserver(() => plot.setSize(size())).observe(box);
matchMedia("(prefers-color-scheme: dark)").addEventListener("change", () => plot.redraw());

async function update() {
	const response = await fetch("/api/v1/throughput");
	/** @type {Sample[]} */
	const samples = response.ok ? (await response.json()).items : [];
	const last = samples.at(-1);
	if (!last) return;
	const ages = samples.map((s) => (Date.parse(s.time) - Date.parse(last.time)) / 1000);
	plot.setData([ages, samples.map((s) => s.down), samples.map((s) => s.up)]);
	document.getElementById("rate-down")?.replaceChildren(formatRate(last.down));
	document.getElementById("rate-up")?.replaceChildren(formatRate(last.up));
}

for (;;) {
	if (!document.hidden) await update().catch(() => {}); // the page itself says when the server does not answer
	await new Promise((resolve) => setTimeout(resolve, 1000));
}
