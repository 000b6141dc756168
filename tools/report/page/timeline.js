// SPDX-License-Identifier: MIT OR GPL-2.0-only
// The timeline: a row for each thread, and in it a lane for each depth. Times are nanoseconds.

const GUTTER = 110, AXIS = 22, LANE = 20, ROW_GAP = 14, MAX_HEIGHT = 480;
// Deeper transactions share the last lane.
const MAX_LANES = 12;
// More arrows than this would hide the transactions.
const MAX_ARROWS = 150;

function readSpan([process, thread, txn, depth, begin, left, end, site, outcome,
		   cause, culprit, culpritThread, culpritSite, met, variable, sharing]) {
	return { process, thread, txn, depth, begin, left, end, site, outcome,
		 cause, culprit, culpritThread, culpritSite, met, variable, sharing };
}

const spans = timeline.spans.map(readSpan);
const aborts = spans.filter(span => span.outcome === 'abort').sort((a, b) => a.end - b.end);
const spanByTxn = new Map(spans.map(span => [`${span.process} ${span.txn}`, span]));
const isWhole = spans.length === timeline.attempts;
const bounds = { from: isWhole ? 0 : timeline.from, to: Math.max(timeline.to, timeline.from + 1) };
const threads = new Map();
const view = { ...bounds, selected: null };

function threadOf(process, id) {
	const key = `${process} ${id}`;

	if (!threads.has(key))
		threads.set(key, { process, id, lanes: 1, spans: [] });
	return threads.get(key);
}

// Returns the height of all rows.
function layOut() {
	let top = AXIS + ROW_GAP / 2;

	for (const span of spans) {
		span.row = threadOf(span.process, span.thread);
		span.lane = Math.min(Math.max(span.depth, 1), MAX_LANES) - 1;
		span.row.lanes = Math.max(span.row.lanes, span.lane + 1);
		span.row.spans.push(span);
	}
	for (const span of aborts.filter(victim => victim.culpritThread))
		span.culpritRow = threadOf(span.process, span.culpritThread);
	for (const thread of threads.values()) {
		thread.top = top;
		top += thread.lanes * LANE + ROW_GAP;
	}
	return top - ROW_GAP / 2;
}

const lanes = byId('lanes');
const colour = name => getComputedStyle(lanes).getPropertyValue(`--${name}`);
const culpritOf = span => spanByTxn.get(`${span.process} ${span.culprit}`);
const plotWidth = () => lanes.clientWidth - GUTTER;
const timeAt = x => view.from + (x - GUTTER) / plotWidth() * (view.to - view.from);
const topOf = span => span.row.top + span.lane * LANE;

function penFor(canvas) {
	const pen = canvas.getContext('2d');

	canvas.width = canvas.clientWidth * devicePixelRatio;
	canvas.height = canvas.clientHeight * devicePixelRatio;
	pen.scale(devicePixelRatio, devicePixelRatio);
	pen.font = '12px system-ui, sans-serif';
	pen.textBaseline = 'middle';
	return pen;
}

// What one drawing needs again and again, and is slow to ask the browser for.
function startFrame() {
	const width = lanes.clientWidth, scale = plotWidth() / (view.to - view.from);
	const names = ['ink', 'faint', 'rule', 'paper', 'commit', 'abort', 'unfinished'];

	return { pen: penFor(lanes), width, x: time => GUTTER + (time - view.from) * scale,
		 ...Object.fromEntries(names.map(name => [name, colour(name)])) };
}

function drawSpan(frame, span) {
	const { pen } = frame, top = topOf(span);
	const x = time => Math.min(Math.max(frame.x(time), GUTTER - 2), frame.width + 2);
	const left = x(span.begin), width = x(span.left) - left;

	pen.fillStyle = frame[span.outcome];
	pen.fillRect(left, top, Math.max(width - 1, 1), LANE - 4);
	if (span.end > span.left)
		pen.fillRect(left, top + LANE - 3, x(span.end) - left, 1);
	pen.fillStyle = frame.ink;
	if (width > 40 && span.site && pen.measureText(span.site).width < width - 8)
		pen.fillText(span.site, left + 4, top + LANE / 2 - 1);
	if (view.selected && (span === view.selected || span === culpritOf(view.selected))) {
		pen.strokeStyle = frame.ink;
		pen.lineWidth = span === view.selected ? 2 : 1;
		pen.strokeRect(left, top, Math.max(width - 1, 1), LANE - 4);
	}
}

function drawArrow(frame, span) {
	const { pen } = frame, culprit = culpritOf(span), middle = LANE / 2 - 2;
	const x0 = frame.x(span.met), y0 = (culprit ? topOf(culprit) : span.culpritRow.top) + middle;
	const x1 = frame.x(span.end), y1 = topOf(span) + middle;
	const angle = Math.atan2(y1 - y0, x1 - x0);

	pen.strokeStyle = pen.fillStyle = span === view.selected ? frame.ink : frame.faint;
	pen.lineWidth = span === view.selected ? 2 : 1;
	pen.beginPath();
	pen.moveTo(x0, y0);
	pen.lineTo(x1, y1);
	pen.stroke();
	pen.beginPath();
	pen.arc(x0, y0, 2, 0, 2 * Math.PI);
	pen.moveTo(x1, y1);
	for (const side of [-0.4, 0.4])
		pen.lineTo(x1 - 9 * Math.cos(angle + side), y1 - 9 * Math.sin(angle + side));
	pen.fill();
}

function drawLabels(frame, rows) {
	const { pen } = frame;

	for (const thread of rows) {
		pen.fillStyle = frame.paper;
		pen.fillRect(0, thread.top - ROW_GAP / 2, GUTTER, thread.lanes * LANE + ROW_GAP);
		pen.fillStyle = frame.rule;
		pen.fillRect(0, thread.top - ROW_GAP / 2 - 2, frame.width, 1);
		pen.fillStyle = frame.ink;
		pen.fillText(report.processes > 1 ? `${thread.process}/${thread.id}` : `thread ${thread.id}`,
			     8, thread.top + LANE / 2 - 1, GUTTER - 12);
	}
}

function drawAxis(frame) {
	const { pen } = frame, rough = (view.to - view.from) * 110 / plotWidth();
	const power = 10 ** Math.floor(Math.log10(rough));
	const step = power * [1, 2, 5, 10].find(factor => factor * power >= rough);

	pen.fillStyle = frame.paper;
	pen.fillRect(0, 0, frame.width, AXIS - 2);
	pen.fillStyle = frame.faint;
	pen.fillText(`${(view.from / 1e6).toFixed(3)} ms`, 8, AXIS / 2);
	for (let offset = 0; offset < view.to - view.from; offset += step) {
		pen.fillRect(frame.x(view.from + offset), 4, 1, AXIS - 6);
		pen.fillText(`+${duration(offset)}`, frame.x(view.from + offset) + 4, AXIS / 2);
	}
}

function drawOverview() {
	const canvas = byId('overview'), pen = penFor(canvas), height = canvas.clientHeight;
	const scale = canvas.clientWidth / Math.max(report.duration_ns, 1), width = timeline.bin_ns * scale;
	const unit = height / Math.max(...timeline.bins.map(([commits, lost]) => commits + lost));
	const bar = attempts => attempts && -Math.max(attempts * unit, 1);
	const [commit, abort] = [colour('commit'), colour('abort')];

	timeline.bins.forEach(([commits, aborted], i) => {
		pen.fillStyle = commit;
		pen.fillRect(i * width, height, width + 0.5, bar(commits + aborted));
		pen.fillStyle = abort;
		pen.fillRect(i * width, height, width + 0.5, bar(aborted));
	});
	pen.strokeStyle = pen.fillStyle = colour('ink');
	pen.strokeRect(bounds.from * scale, 0.5, (bounds.to - bounds.from) * scale, height - 1);
	pen.globalAlpha = 0.35;
	pen.fillRect(view.from * scale, 0, Math.max((view.to - view.from) * scale, 3), height);
}

function draw() {
	const frame = startFrame(), scroll = byId('viewport').scrollTop;
	const inView = span => span.end >= view.from && span.begin <= view.to;
	const rows = [...threads.values()].filter(thread =>
		thread.top + thread.lanes * LANE > scroll && thread.top < scroll + MAX_HEIGHT);
	const visible = rows.flatMap(thread => thread.spans.filter(inView));
	const blamed = aborts.filter(span => span.end >= view.from && span.end <= view.to &&
					     span.culpritRow && span.culpritRow !== span.row);

	frame.pen.translate(0, -scroll);
	// Aborts go on top, so that they show when many attempts share a pixel.
	for (const outcome of ['unfinished', 'commit', 'abort'])
		visible.filter(span => span.outcome === outcome).forEach(span => drawSpan(frame, span));
	blamed.filter(span => blamed.length <= MAX_ARROWS || span === view.selected)
		.forEach(span => drawArrow(frame, span));
	drawLabels(frame, rows);
	frame.pen.translate(0, scroll);
	drawAxis(frame);
	drawOverview();
}

function show(from, length) {
	const limited = Math.min(Math.max(length, 100), bounds.to - bounds.from);

	view.from = Math.min(Math.max(from, bounds.from), bounds.to - limited);
	view.to = view.from + limited;
	draw();
}

function zoom(factor, centre = (view.from + view.to) / 2) {
	show(centre - (centre - view.from) * factor, (view.to - view.from) * factor);
}

function blameOf(span) {
	const where = span.culpritThread ? ` on thread ${span.culpritThread}` : '';
	const line = span.variable ? `, over ${span.variable} (${timeline.titles[span.sharing]})` : '';

	if (span.culprit !== '0x0')
		return ` by ${span.culpritSite ?? span.culprit}${where}${line}`;
	return (where && ` by code outside transactions${where}`) + line;
}

function describe(span) {
	const fate = span.outcome === 'abort' ? `aborted (${span.cause})${blameOf(span)}` :
		span.outcome === 'commit' ? 'committed' : 'had not ended when the recording did';

	byId('attempt').textContent = `${span.site ?? span.txn} on thread ${span.thread}, depth ` +
		`${span.depth}, ran for ${duration(span.left - span.begin)}; ${fate}.`;
}

function select(span, length = view.to - view.from) {
	const viewport = byId('viewport');

	view.selected = span;
	if (topOf(span) < viewport.scrollTop + AXIS || topOf(span) + LANE > viewport.scrollTop + MAX_HEIGHT)
		viewport.scrollTop = topOf(span) - MAX_HEIGHT / 2;
	describe(span);
	show(span.end - length / 2, length);
}

function step(direction) {
	const index = aborts.indexOf(view.selected), centre = (view.from + view.to) / 2;
	const after = aborts.filter(span => span.end < centre).length;

	select(aborts.at((index >= 0 ? index + direction : after + Math.min(direction, 0)) % aborts.length));
}

function spanAt(event) {
	const y = event.offsetY + byId('viewport').scrollTop;
	const from = timeAt(event.offsetX - 1), to = timeAt(event.offsetX + 1);

	return spans.findLast(span => span.begin <= to && span.left >= from &&
				      y >= topOf(span) && y < topOf(span) + LANE);
}

function onPointerMove(event) {
	const span = event.buttons ? null : spanAt(event) ?? view.selected;

	if (span)
		describe(span);
	if (event.buttons)
		show(timeAt(GUTTER - event.movementX), view.to - view.from);
}

function listen() {
	const on = (id, type, handler) => byId(id).addEventListener(type, handler, { passive: false });

	on('previous', 'click', () => step(-1));
	on('next', 'click', () => step(1));
	on('closer', 'click', () => zoom(1 / 2));
	on('farther', 'click', () => zoom(2));
	on('everything', 'click', () => show(bounds.from, Infinity));
	on('viewport', 'scroll', draw);
	on('lanes', 'pointermove', onPointerMove);
	on('lanes', 'pointerdown', event => {
		view.selected = spanAt(event) ?? view.selected;
		draw();
	});
	on('lanes', 'wheel', event => {
		if (!event.ctrlKey)
			return;
		event.preventDefault();
		zoom(Math.exp(event.deltaY / 200), timeAt(event.offsetX));
	});
	on('overview', 'click', event => {
		const length = view.to - view.from;

		show(event.offsetX / event.target.clientWidth * report.duration_ns - length / 2, length);
	});
	addEventListener('resize', draw);
	matchMedia('(prefers-color-scheme: dark)').addEventListener('change', draw);
}

// Opens on a typical abort, at a scale where typical attempts can be told apart.
function showTimeline() {
	const height = layOut(), blamed = aborts.filter(span => span.variable);
	const lengths = spans.map(span => span.left - span.begin).sort((a, b) => a - b);
	const choices = blamed.length ? blamed : aborts, typical = choices[choices.length >> 1];
	const length = 16 * lengths[lengths.length >> 1];

	byId('rows').style.height = `${height}px`;
	lanes.style.height = `${Math.min(height, MAX_HEIGHT)}px`;
	byId('previous').disabled = byId('next').disabled = !typical;
	byId('extent').append('Commits and aborts over the whole run, and below them ', isWhole ?
		`all ${count(spans.length)} attempts.` :
		`the framed stretch: ${count(spans.length)} of ${count(timeline.attempts)} attempts.`);
	listen();
	if (typical)
		select(typical, Math.max(length, 3 * (typical.end - typical.begin)));
	else
		show(bounds.from, spans.length > 100 ? length : Infinity);
}

if (spans.length) {
	showTimeline();
} else {
	byId('extent').append('No transactions were recorded.');
	['overview', 'controls', 'viewport', 'attempt'].forEach(id => byId(id).remove());
}
