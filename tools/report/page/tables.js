// SPDX-License-Identifier: MIT OR GPL-2.0-only
// The summary and the tables. Strings from the report go only into text nodes and titles.
'use strict';

const byId = id => document.getElementById(id);
const report = JSON.parse(byId('report-data').textContent);
const timeline = JSON.parse(byId('timeline-data').textContent);

const count = value => value.toLocaleString('en');
const percent = (part, whole) => whole ? `${(100 * part / whole).toFixed(1)}%` : '-';

function duration(ns) {
	const [scale, unit] = [[1e9, 's'], [1e6, 'ms'], [1e3, 'µs']].find(([s]) => ns >= s) ?? [1, 'ns'];

	return `${Number((ns / scale).toPrecision(3))} ${unit}`;
}

function element(tag, className, ...children) {
	const node = document.createElement(tag);

	node.className = className;
	node.append(...children);
	return node;
}

const text = value => element('td', '', value);
const code = value => element('td', 'code', value ?? '-');
const number = value => element('td', 'number', typeof value === 'number' ? count(value) : value);

function share(wasted) {
	const cell = element('td', 'number share', percent(wasted, report.wasted_ns));

	cell.style.setProperty('--share', report.wasted_ns ? cell.textContent : '0%');
	return cell;
}

const sourceText = at => at.file && at.function ? `${at.text} ${at.function}` : at.text;

function source(location) {
	const cell = code(location && sourceText(location));

	cell.title = location?.file ?? location?.binary ?? '';
	return cell;
}

function table(headings, rows, total = rows.length) {
	const first = rows[0].children;
	const head = headings.map((name, i) =>
		element('th', first[i].classList.contains('number') ? 'number' : '', name));
	const grid = element('table', '', element('tr', '', ...head));
	const box = element('div', 'scroll', grid);

	rows.forEach(node => grid.append(node));
	if (total > rows.length)
		box.append(element('p', 'faint', 'The cheaper rows are left out; --top shows them.'));
	return box;
}

const row = (...cells) => element('tr', '', ...cells);
const COST_HEADINGS = ['Wasted', 'Time', 'Aborts', 'Conflicts', 'Nacks'];
const costCells = cost => [share(cost.wasted_ns), number(duration(cost.wasted_ns)),
			   number(cost.aborts), number(cost.conflicts), number(cost.nacks)];

function section(title, headings, rows, total) {
	if (rows.length)
		byId('tables').append(element('h2', '', title), table(headings, rows, total));
}

function showSummary() {
	const { command, ...options } = report.settings;
	const { commit, abort, conflict, nack, fault, irrevocable } = report.events;
	const figures = {
		'Wasted work': `${duration(report.wasted_ns)} (${percent(report.wasted_ns, report.work_ns)})`,
		Commits: count(commit),
		Aborts: `${count(abort)} (${percent(abort, abort + commit)})`,
		Conflicts: count(conflict),
		Nacks: count(nack),
		Faults: count(fault),
		Irrevocable: count(irrevocable),
		Threads: count(report.threads),
		Duration: duration(report.duration_ns),
		'Lost events': count(report.lost),
	};

	document.title = `htmemu report: ${report.file}`;
	byId('subject').append(command ?? report.file);
	byId('options').append(Object.entries(options).map(pair => pair.join(' ')).join(', '));
	for (const warning of report.warnings)
		byId('warnings').append(element('li', '', warning));
	for (const [name, value] of Object.entries(figures))
		byId('summary').append(element('div', '', element('dt', '', name), element('dd', '', value)));
}

function kindRows() {
	const kinds = Object.entries(report.by_sharing)
		.filter(([, cost]) => cost.aborts || cost.conflicts || cost.nacks)
		.sort(([, a], [, b]) => b.wasted_ns - a.wasted_ns);
	const rows = kinds.map(([kind, cost]) => row(...costCells(cost), text(timeline.titles[kind])));
	const rest = report.unblamed_ns;

	if (rest)
		rows.push(row(share(rest), number(duration(rest)), number(''), number(''), number(''),
			      text("no line to blame; see the sites' causes")));
	return rows;
}

function siteRow(site) {
	const aborts = Object.entries(site.causes).map(([cause, n]) => `${cause} ${count(n)}`);
	const irrevocable = Object.entries(site.irrevocable).map(([cause, { count: n, source: at }]) =>
		`irrevocable (${cause}${at ? ` at ${sourceText(at)}` : ''}) ${count(n)}`);
	const size = set => number(`${set.mean.toFixed(1)} / ${set.max}`);

	return row(share(site.wasted_ns), number(duration(site.wasted_ns)), number(site.commits),
		   number(site.aborts), size(site.reads), size(site.writes), number(site.max_depth),
		   source(site.source), text([...aborts, ...irrevocable].join(', ')));
}

function lineRow(line, index) {
	const link = element('a', '', line.variable.text);

	link.href = `#line-${index + 1}`;
	return row(number(index + 1), ...costCells(line), text(timeline.titles[line.sharing]), code(link));
}

function pairRows(pair) {
	const deeds = { conflict: 'aborted', nack: 'nacked by' };
	const cells = party => [code(party.bytes || '-'), code(party.variable?.text), source(party.source),
				code(party.site?.text ?? (party.in_transaction ? '-' : 'none'))];

	return [row(share(pair.wasted_ns), number(pair.conflicts + pair.nacks),
		    text(timeline.titles[pair.sharing]), text(pair.access), ...cells(pair.requester)),
		element('tr', 'continued', text(''), text(''), text(''), text(`↳ ${deeds[pair.event]}`),
			...cells(pair.other))];
}

function kindsOf(line) {
	const others = Object.entries(line.by_sharing)
		.filter(([kind, cost]) => kind !== 'unknown' && kind !== line.sharing && cost.wasted_ns)
		.map(([kind, cost]) => `but ${percent(cost.wasted_ns, line.wasted_ns)} is ${timeline.titles[kind]}`);

	return [timeline.titles[line.sharing], ...others].join(', ');
}

function showDetail(line, index) {
	const process = report.processes > 1 ? ` of process ${line.process}` : '';
	const title = element('h3', '', `#${index + 1} ${line.variable.text}: ${kindsOf(line)} `,
			      element('span', 'faint code', `line ${line.address}${process}`));

	title.id = `line-${index + 1}`;
	byId('tables').append(title, element('p', '', line.advice),
			      table(['Wasted', 'Count', 'Sharing', 'Party', 'Bytes', 'Variable', 'Source', 'Transaction'],
				    line.pairs.flatMap(pairRows), 2 * line.pairs_total));
}

showSummary();
section('Wasted work by kind', [...COST_HEADINGS, 'Kind'], kindRows());
section('Transaction sites (sets in lines, mean / max)',
	['Wasted', 'Time', 'Commits', 'Aborts', 'Reads', 'Writes', 'Depth', 'Site', 'Causes'],
	report.sites.map(siteRow), report.sites_total);
section('Instructions behind RTM aborts', ['Aborts', 'Cause', 'Source', 'Transaction'],
	report.instructions.map(stop => row(number(stop.aborts), text(stop.cause), source(stop.source),
					    source(stop.site))),
	report.instructions_total);
section('Hot variables', [...COST_HEADINGS, 'Lines', 'Mostly', 'Variable'],
	report.variables.map(variable => row(...costCells(variable), number(variable.lines),
					     text(timeline.titles[variable.sharing]),
					     code(variable.name ?? '(no name)'))),
	report.variables_total);
section('Hot lines', ['#', ...COST_HEADINGS, 'Mostly', 'Variable'], report.lines.map(lineRow),
	report.lines_total);
if (report.lines.length)
	byId('tables').append(element('h2', '', 'Who met at each line'));
report.lines.forEach(showDetail);
